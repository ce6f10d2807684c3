package unravel.bridge;

import java.net.URI;
import java.net.URISyntaxException;
import java.util.Arrays;
import java.util.List;
import javax.tools.FileObject;
import javax.tools.SimpleJavaFileObject;

/** A source file in memory. javac counts its UTF-16 units, and the other end its UTF-8 bytes. */
final class Source extends SimpleJavaFileObject {
    private static final String SCHEME = "source";

    final int index;
    private final String text;
    /** Where its views and view types were, in bytes. */
    private final int[] marks;
    /** Null if it is ASCII. */
    private final int[] byteOffsets;

    Source(int index, String name, String text, int[] marks) throws URISyntaxException {
        // Stack traces, and the class of a compact source file, get their names from the end of the path.
        super(new URI(SCHEME, null, "/" + index + "/" + name, null), Kind.SOURCE);
        this.index = index;
        this.text = text;
        this.marks = marks;
        byteOffsets = text.chars().allMatch(c -> c < 0x80) ? null : new int[text.length() + 1];
        for (int at = 0; byteOffsets != null && at < text.length(); at++) {
            char c = text.charAt(at);
            byteOffsets[at + 1] = byteOffsets[at] + (c < 0x80 ? 1 : c < 0x800 || Character.isSurrogate(c) ? 2 : 3);
        }
    }

    /** javac hands files back in wrappers of its own. Null if it is not among them. */
    static Source among(List<Source> sources, FileObject file) {
        if (file == null || !SCHEME.equals(file.toUri().getScheme())) return null;
        return sources.get(Integer.parseInt(file.toUri().getPath().split("/")[1]));
    }

    @Override
    public CharSequence getCharContent(boolean ignoreEncodingErrors) {
        return text;
    }

    /** No position counts as 0. */
    int byteOffset(long position) {
        int at = (int) Math.max(0, Math.min(position, text.length()));
        return byteOffsets == null ? at : byteOffsets[at];
    }

    boolean hasMark(long start, long end) {
        return Arrays.stream(marks).anyMatch(mark -> byteOffset(start) <= mark && mark <= byteOffset(end));
    }
}
