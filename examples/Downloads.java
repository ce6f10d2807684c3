/** Workers share a list of addresses. Record it with --detail full and infer its atomic sets. */
public class Downloads {
    interface Source { void drainInto(UrlList target); }

    static class UrlList implements Source {
        private int length;
        private Object[] entries = new Object[4];

        void add(Object url) {
            if (length == entries.length) entries = java.util.Arrays.copyOf(entries, 2 * length);
            entries[length++] = url;
        }

        Object last() { return length == 0 ? null : entries[length - 1]; }

        void dropLast() { entries[--length] = null; }

        @Override public void drainInto(UrlList target) {
            while (length > 0) target.add(entries[--length]);
        }
    }

    static class Manager {
        private final UrlList urls = new UrlList();
        private int attempts;

        synchronized void merge(UrlList found) { found.drainInto(urls); }

        synchronized Object next() {
            Object url = urls.last();
            if (url != null) urls.dropLast();
            return url;
        }

        void attempt() throws InterruptedException {
            int before = attempts;
            Thread.sleep(1);
            attempts = before + 1;
        }
    }

    static void work(Manager manager) {
        try {
            for (int page = 0; page < 50; page++) {
                UrlList found = new UrlList();
                found.add("page" + page);
                manager.merge(found);
                if (manager.next() != null) manager.attempt();
            }
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    public static void main(String[] args) throws InterruptedException {
        Manager manager = new Manager();
        Thread helper = new Thread(() -> work(manager), "helper");
        helper.start();
        work(manager);
        helper.join();
    }
}
