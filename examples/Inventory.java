/** A shop whose stock is guarded by a lock everywhere but in one place. */
public class Inventory {
    private int stock = 1_000;

    synchronized void sell() {
        stock--;
    }

    void restock(int count) {
        stock += count;
    }

    public static void main(String[] args) throws InterruptedException {
        Inventory inventory = new Inventory();
        Thread till = new Thread(inventory::sell, "till");
        Thread delivery = new Thread(() -> inventory.restock(50), "delivery");
        till.start();
        delivery.start();
        till.join();
        delivery.join();
        System.out.println("In stock: " + inventory.stock);
    }
}
