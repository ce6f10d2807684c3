import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** One monitor guards two things that have nothing to do with each other, and keeps readers apart. */
public class Catalog {
    private final Map<String, Integer> prices = new HashMap<>();
    private long totalPrice;

    private final int[] ratings = new int[5];
    private int votes;

    public synchronized void setPrice(String item, int price) {
        Integer old = prices.put(item, price);
        totalPrice += price - (old == null ? 0 : old);
    }

    public synchronized int priceOf(String item) {
        return prices.getOrDefault(item, 0);
    }

    public synchronized void raise(String item) {
        setPrice(item, priceOf(item) + 1);
    }

    public synchronized long meanPrice() {
        return prices.isEmpty() ? 0 : totalPrice / prices.size();
    }

    public synchronized void rate(int stars) {
        ratings[stars - 1]++;
        votes++;
    }

    public synchronized int percentWith(int stars) {
        return votes == 0 ? 0 : 100 * ratings[stars - 1] / votes;
    }

    private static void shop(Catalog catalog) {
        for (int visit = 0; visit < 500; visit++) {
            String item = "item" + visit % 10;
            catalog.raise(item);
            catalog.rate(1 + visit % 5);
            if (catalog.priceOf(item) + catalog.meanPrice() + catalog.percentWith(5) == 0) throw new AssertionError();
            Thread.yield();
        }
    }

    public static void main(String[] args) throws InterruptedException {
        Catalog catalog = new Catalog();
        List<Thread> shoppers = new ArrayList<>();
        for (int count = 0; count < 4; count++) shoppers.add(new Thread(() -> shop(catalog)));
        shoppers.forEach(Thread::start);
        for (Thread shopper : shoppers) shopper.join();
        System.out.println("mean price " + catalog.meanPrice() + ", five stars " + catalog.percentWith(5) + "%");
    }
}
