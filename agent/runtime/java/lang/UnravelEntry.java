package java.lang;

import java.lang.ref.WeakReference;

/** What is known of an object that has no id field. It does not keep the object alive. */
final class UnravelEntry extends WeakReference<Object> {
    final int hash;
    final long id;
    /** The class to report it by. */
    final UnravelType type;
    /** For an array: its length, and the filter's number for its first 16 elements. */
    final int length;
    final long firstBlock;

    /** Whether the program itself has had a reference to it. If not, it is private to the JDK. */
    boolean isHandled;
    /** For a {@code Class}: the class that it stands for, once that has been needed. */
    UnravelType mirrored;
    UnravelEntry next;

    UnravelEntry(Object object, int hash, long id, UnravelType type, int length, long firstBlock) {
        super(object);
        this.hash = hash;
        this.id = id;
        this.type = type;
        this.length = length;
        this.firstBlock = firstBlock;
    }
}
