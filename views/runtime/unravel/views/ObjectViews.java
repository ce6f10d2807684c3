package unravel.views;

import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;
import java.util.concurrent.atomic.AtomicReference;

/**
 * The views of one object, kept in its field {@code views$}.
 *
 * <p>They are made at first use and know their owner. So they are there for a superclass's constructor and after
 * deserialisation, and a clone gets its own. The field needs no fence to read, since all that is here is final.
 */
public final class ObjectViews {
    private static final ClassValue<AtomicReference<VarHandle>> FIELDS = new ClassValue<>() {
        @Override
        protected AtomicReference<VarHandle> computeValue(Class<?> type) {
            return new AtomicReference<>();
        }
    };

    private final Object owner;
    private final View[] views;

    private ObjectViews(Object owner, View[] views) {
        this.owner = owner;
        this.views = views;
    }

    /** Gives {@code owner} these views, unless another thread was first. Returns those that it then has. */
    public static ObjectViews install(MethodHandles.Lookup lookup, Object owner, View... views) {
        AtomicReference<VarHandle> cache = FIELDS.get(lookup.lookupClass());
        if (cache.get() == null) cache.set(Fields.handle(lookup, "views$", ObjectViews.class));
        VarHandle field = cache.get();
        ObjectViews made = new ObjectViews(owner, views.clone());
        while (true) {
            ObjectViews found = (ObjectViews) field.getVolatile(owner);
            if (found != null && found.belongTo(owner)) return found;
            if (field.compareAndSet(owner, found, made)) return made;
        }
    }

    public boolean belongTo(Object object) {
        return owner == object;
    }

    public View get(int index) {
        return views[index];
    }
}
