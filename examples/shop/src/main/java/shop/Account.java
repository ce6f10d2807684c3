package shop;

/** Every access holds the lock, yet a transfer can deadlock and a withdrawal can overdraw. */
public class Account {
    private int balance = 100;

    public synchronized int balance() {
        return balance;
    }

    public synchronized void add(int amount) {
        balance += amount;
    }

    public void withdraw(int amount) {
        if (balance() >= amount) {
            add(-amount);
        }
    }

    public synchronized void transferTo(Account other, int amount) {
        balance -= amount;
        other.add(amount);
    }
}
