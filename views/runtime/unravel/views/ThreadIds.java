package unravel.views;

import java.util.concurrent.atomic.AtomicLong;

/** Numbers threads. A lock stores these and not the threads, since storing a reference costs a collector's barrier. */
final class ThreadIds {
    /** JDK 17 has only {@code getId}, which a subclass may give a meaning of its own. */
    private static final ClassValue<Boolean> HAS_OWN_IDS = new ClassValue<>() {
        @Override
        protected Boolean computeValue(Class<?> type) {
            try {
                return type.getMethod("getId").getDeclaringClass() != Thread.class;
            } catch (NoSuchMethodException | LinkageError e) {
                return true;
            }
        }
    };

    /** Negative, where the JDK's are positive. */
    private static final ThreadLocal<Long> SUBSTITUTE = ThreadLocal.withInitial(new AtomicLong()::decrementAndGet);

    private ThreadIds() {}

    /** Never 0. */
    @SuppressWarnings("deprecation")
    static long current() {
        Thread thread = Thread.currentThread();
        Class<?> type = thread.getClass();
        return type == Thread.class || !HAS_OWN_IDS.get(type) ? thread.getId() : SUBSTITUTE.get();
    }
}
