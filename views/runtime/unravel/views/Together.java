package unravel.views;

/** The locks of one view, or several views, taken with the back-off of the paper's section 4.6. */
final class Together extends View {
    private final View[] parts;

    Together(View[] parts) {
        this.parts = parts;
    }

    /** Waits for one part and only tries the others. If one is busy it lets all go, and waits for that one. */
    @Override
    void take() {
        if (parts.length == 0) return;
        int awaited = 0;
        while (true) {
            parts[awaited].take();
            awaited = tryOthers(awaited);
            if (awaited < 0) return;
            Thread.yield();
        }
    }

    @Override
    boolean tryTake() {
        return parts.length == 0 || parts[0].tryTake() && tryOthers(0) < 0;
    }

    /** Returns -1 holding every part, or the one that was busy holding none. */
    private int tryOthers(int held) {
        for (int count = 1; count < parts.length; count++) {
            int next = (held + count) % parts.length;
            if (!parts[next].tryTake()) {
                while (count-- > 0) parts[(held + count) % parts.length].give();
                return next;
            }
        }
        return -1;
    }

    @Override
    void give() {
        for (int index = parts.length - 1; index >= 0; index--) parts[index].give();
    }

    /** The later parts count as tried, since no order among them can deadlock. */
    @Override
    void announceTaken(boolean wasTried) {
        for (int index = 0; index < parts.length; index++) parts[index].announceTaken(wasTried || index > 0);
    }

    @Override
    void announceGiven() {
        for (int index = parts.length - 1; index >= 0; index--) parts[index].announceGiven();
    }
}
