package unravel.bridge;

import com.sun.source.tree.AnnotationTree;
import com.sun.source.tree.CompilationUnitTree;
import com.sun.source.tree.ExpressionTree;
import com.sun.source.tree.ImportTree;
import com.sun.source.tree.ParenthesizedTree;
import com.sun.source.tree.Tree;
import com.sun.source.tree.TypeCastTree;
import com.sun.source.tree.VariableTree;
import com.sun.source.util.JavacTask;
import com.sun.source.util.TreePath;
import com.sun.source.util.TreePathScanner;
import com.sun.source.util.Trees;
import java.util.ArrayList;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import javax.lang.model.element.Element;
import javax.lang.model.element.TypeElement;
import javax.lang.model.type.TypeKind;
import javax.lang.model.type.TypeMirror;

/**
 * Makes one node for each tree. A tree that no subclass visits becomes {@code Other} over its children, so syntax that
 * a later JDK adds is checked too.
 */
abstract class NodeBuilder extends TreePathScanner<Void, Void> {
    final Trees trees;
    final Names names;
    final CompilationUnitTree unit;
    final Source source;
    private final Outliner outliner;
    private final Map<Object, Integer> numbers = new IdentityHashMap<>();
    private boolean isConcerned;
    /** The node of the tree being visited. */
    Node node = new Node(0, 0);

    NodeBuilder(JavacTask task, CompilationUnitTree unit, Outliner outliner) {
        trees = Trees.instance(task);
        names = outliner.names;
        this.unit = unit;
        this.outliner = outliner;
        source = Source.among(outliner.sources, unit.getSourceFile());
    }

    /** Null if the file has nothing to do with views. */
    List<Object> export() {
        scan(new TreePath(unit), null);
        if (!isConcerned && !source.hasMark(0, Long.MAX_VALUE)) return null;
        List<Object> nodes = new ArrayList<>();
        node.flatten(nodes);
        return nodes;
    }

    @Override
    public Void scan(Tree tree, Void unused) {
        if (tree == null || tree instanceof AnnotationTree || tree instanceof ImportTree) return null;
        Node parent = node;
        node = new Node(start(tree), end(tree));
        super.scan(tree, null);
        Node made = node;
        node = parent;
        if (tree instanceof ParenthesizedTree || tree instanceof TypeCastTree) made = made.children.get(made.children.size() - 1);
        if (tree instanceof ExpressionTree || tree instanceof VariableTree) {
            TypeMirror type = trees.getTypeMirror(child(tree));
            made.className = concerned(names.classOf(type));
            made.isArray = type != null && type.getKind() == TypeKind.ARRAY;
        }
        parent.children.add(made);
        return null;
    }

    /** Adds a child that has no tree of its own. */
    Node add(String kind, Object... keysAndValues) {
        Node child = new Node(node.start, node.start);
        child.is(kind, keysAndValues);
        node.children.add(child);
        return child;
    }

    /** Its name, or null if views do not concern it. */
    String concerned(TypeElement type) {
        if (!outliner.concerns(type)) return null;
        isConcerned = true;
        return names.of(type);
    }

    String id(Element member) {
        concerned((TypeElement) member.getEnclosingElement());
        return names.id(member);
    }

    /** The same for one local variable or one statement, throughout the file. */
    int number(Object thing) {
        return numbers.computeIfAbsent(thing, key -> numbers.size());
    }

    TreePath child(Tree tree) {
        return new TreePath(getCurrentPath(), tree);
    }

    Element element() {
        return trees.getElement(getCurrentPath());
    }

    int start(Tree tree) {
        return source.byteOffset(trees.getSourcePositions().getStartPosition(unit, tree));
    }

    int end(Tree tree) {
        return source.byteOffset(trees.getSourcePositions().getEndPosition(unit, tree));
    }
}
