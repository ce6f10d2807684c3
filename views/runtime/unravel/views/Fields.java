package unravel.views;

import java.lang.invoke.MethodHandles;
import java.lang.invoke.VarHandle;

final class Fields {
    private Fields() {}

    /** For a field of the class that made {@code lookup}. */
    static VarHandle handle(MethodHandles.Lookup lookup, String name, Class<?> type) {
        try {
            return lookup.findVarHandle(lookup.lookupClass(), name, type);
        } catch (ReflectiveOperationException e) {
            throw new LinkageError(lookup.lookupClass().getName() + " has lost its field " + name, e);
        }
    }
}
