package shop;

/** How many of one article there are. One method forgets the lock. */
public class Stock {
    private final Object lock = new Object();
    private int count = 10;

    public void sell() {
        synchronized (lock) {
            count--;
        }
    }

    public int count() {
        synchronized (lock) {
            return count;
        }
    }

    void restock(int delivered) {
        count += delivered;
    }
}
