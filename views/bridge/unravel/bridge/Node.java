package unravel.bridge;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** A node of the small language that the checks work on. {@code src/javac/tree.rs} lists the kinds. */
final class Node {
    int start, end;
    Object kind = "Other";
    /** The class of its value, if views concern that. */
    String className;
    boolean isArray;
    final List<Node> children = new ArrayList<>();

    Node(int start, int end) {
        this.start = start;
        this.end = Math.max(start, end);
    }

    void is(String name, Object... keysAndValues) {
        kind = keysAndValues.length == 0 ? name : Json.object(name, Json.object(keysAndValues));
    }

    /** Children come first, so that no reader needs a deep stack. */
    void flatten(List<Object> into) {
        for (Node child : children) child.flatten(into);
        into.add(Arrays.asList(start, end, children.size(), className, isArray, kind));
    }
}
