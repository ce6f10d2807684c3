package shop;

import static org.junit.jupiter.api.Assertions.assertTrue;

import org.junit.jupiter.api.Test;

class StockTest {
    @Test
    void sellsDuringADelivery() throws InterruptedException {
        Stock stock = new Stock();
        Thread till = new Thread(stock::sell, "till");
        till.start();
        stock.restock(50);
        till.join();
        assertTrue(stock.count() > 0);
    }
}
