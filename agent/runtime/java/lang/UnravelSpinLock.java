package java.lang;

import static java.lang.UnravelAgent.UNSAFE;

/**
 * For the recorder's short critical sections. Probes also run inside the scheduler of virtual threads,
 * where blocking on a monitor is not allowed.
 *
 * <p>Unlock with {@code held = 0} in a {@code finally}: a call could overflow the stack.
 */
final class UnravelSpinLock {
    private static final long HELD = UNSAFE.objectFieldOffset(UnravelSpinLock.class, "held");

    volatile int held;

    void lock() {
        for (int tries = 0; held != 0 || !UNSAFE.compareAndSetInt(this, HELD, 0, 1); tries++) {
            if (tries > 64) UnravelAgent.pause();
        }
    }
}
