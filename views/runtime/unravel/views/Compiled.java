package unravel.views;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;

/** Keeps a class's views for later compilations. {@code docs/views.md} gives the format. */
@Retention(RetentionPolicy.CLASS)
@Target(ElementType.TYPE)
public @interface Compiled {
    int version();

    String[] value();
}
