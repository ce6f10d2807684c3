package unravel.bridge;

import com.sun.source.tree.BlockTree;
import com.sun.source.tree.ClassTree;
import com.sun.source.tree.CompilationUnitTree;
import com.sun.source.tree.LambdaExpressionTree;
import com.sun.source.tree.MethodTree;
import com.sun.source.tree.VariableTree;
import com.sun.source.util.JavacTask;
import java.util.ArrayList;
import java.util.List;
import javax.lang.model.element.Element;
import javax.lang.model.element.ElementKind;
import javax.lang.model.element.ExecutableElement;
import javax.lang.model.element.Modifier;
import javax.lang.model.element.NestingKind;
import javax.lang.model.element.TypeElement;
import javax.lang.model.util.ElementFilter;
import javax.lang.model.util.Elements;

/** Exports classes, methods, lambdas and variables. */
abstract class DeclarationExporter extends FlowExporter {
    private final Elements elements;
    /** Outermost first. */
    final List<TypeElement> classes = new ArrayList<>();

    DeclarationExporter(JavacTask task, CompilationUnitTree unit, Outliner outliner) {
        super(task, unit, outliner);
        elements = task.getElements();
    }

    @Override
    public Void visitClass(ClassTree tree, Void unused) {
        TypeElement type = (TypeElement) element();
        node.is("Class", "name", names.of(type), "is_quiet", isQuiet(type));
        node.className = concerned(type);
        classes.add(type);
        scan(tree.getMembers(), null);
        classes.remove(classes.size() - 1);
        return null;
    }

    @Override
    public Void visitMethod(MethodTree tree, Void unused) {
        ExecutableElement method = (ExecutableElement) element();
        boolean isConstructor = method.getKind() == ElementKind.CONSTRUCTOR;
        // The arguments of an anonymous class's constructor are checked where it is made.
        if (isConstructor && classes.get(classes.size() - 1).getNestingKind() == NestingKind.ANONYMOUS) return null;
        node.is("Method",
            "id", id(method),
            "is_static", method.getModifiers().contains(Modifier.STATIC),
            "is_constructor", isConstructor,
            "is_quiet", isQuiet(method),
            "head", tree.getReturnType() == null ? null : start(tree.getReturnType()),
            "parameters", tree.getParameters().size());
        scan(tree.getParameters(), null);
        return scan(tree.getBody(), null);
    }

    @Override
    public Void visitBlock(BlockTree tree, Void unused) {
        if (getCurrentPath().getParentPath().getLeaf() instanceof ClassTree) node.is("Initializer", "is_static", tree.isStatic());
        return super.visitBlock(tree, null);
    }

    @Override
    public Void visitVariable(VariableTree tree, Void unused) {
        Element variable = element();
        int head = Math.max(node.start, end(tree.getModifiers()));
        if (variable != null && variable.getKind().isField()) {
            node.is("FieldDeclaration", "id", id(variable), "is_static", variable.getModifiers().contains(Modifier.STATIC), "head", head);
        } else {
            node.is("Variable", "id", number(variable), "name", tree.getName(), "head", head);
        }
        return scan(tree.getInitializer(), null);
    }

    @Override
    public Void visitLambdaExpression(LambdaExpressionTree tree, Void unused) {
        node.is("Lambda", "implements", functionalMethod(), "parameters", tree.getParameters().size());
        return super.visitLambdaExpression(tree, null);
    }

    /** What the current lambda or method reference implements, if views concern it. */
    String functionalMethod() {
        TypeElement type = names.classOf(trees.getTypeMirror(getCurrentPath()));
        if (concerned(type) == null) return null;
        List<ExecutableElement> methods = ElementFilter.methodsIn(elements.getAllMembers(type));
        List<ExecutableElement> ofObject = ElementFilter.methodsIn(elements.getTypeElement("java.lang.Object").getEnclosedElements());
        return methods.stream()
            .filter(method -> method.getModifiers().contains(Modifier.ABSTRACT))
            .filter(method -> ofObject.stream().noneMatch(other -> elements.overrides(method, other, type)))
            .filter(method -> methods.stream().noneMatch(other -> elements.overrides(other, method, type)))
            .map(this::id).findFirst().orElse(null);
    }

    private static boolean isQuiet(Element element) {
        SuppressWarnings suppressed = element.getAnnotation(SuppressWarnings.class);
        return suppressed != null && List.of(suppressed.value()).contains("views");
    }
}
