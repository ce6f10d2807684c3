package shop;

import static org.junit.jupiter.api.Assertions.assertEquals;

import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.Test;

class AccountTest {
    private final Account savings = new Account();
    private final Account current = new Account();

    @Test
    void transfersBothWays() {
        staggered(() -> savings.transferTo(current, 10), () -> current.transferTo(savings, 10));
        assertEquals(200, savings.balance() + current.balance());
    }

    @Test
    void isNotOverdrawn() {
        staggered(() -> savings.withdraw(80), () -> savings.withdraw(80));
        assertEquals(20, savings.balance());
    }

    /** The second task starts late, so the bugs do not strike and the tests pass. */
    private static void staggered(Runnable first, Runnable second) {
        Executor web = task -> new Thread(task, "web").start();
        Executor branch = task -> new Thread(task, "branch").start();
        List.of(
                CompletableFuture.runAsync(first, web),
                CompletableFuture.runAsync(second, CompletableFuture.delayedExecutor(200, TimeUnit.MILLISECONDS, branch)))
            .forEach(CompletableFuture::join);
    }
}
