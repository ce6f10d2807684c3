package unravel.bridge;

import com.sun.source.tree.ArrayAccessTree;
import com.sun.source.tree.AssignmentTree;
import com.sun.source.tree.BinaryTree;
import com.sun.source.tree.CompilationUnitTree;
import com.sun.source.tree.CompoundAssignmentTree;
import com.sun.source.tree.ExpressionStatementTree;
import com.sun.source.tree.ExpressionTree;
import com.sun.source.tree.IdentifierTree;
import com.sun.source.tree.InstanceOfTree;
import com.sun.source.tree.LiteralTree;
import com.sun.source.tree.MemberReferenceTree;
import com.sun.source.tree.MemberSelectTree;
import com.sun.source.tree.MethodInvocationTree;
import com.sun.source.tree.MethodTree;
import com.sun.source.tree.NewArrayTree;
import com.sun.source.tree.NewClassTree;
import com.sun.source.tree.StatementTree;
import com.sun.source.tree.Tree;
import com.sun.source.tree.UnaryTree;
import com.sun.source.util.JavacTask;
import com.sun.source.util.TreePath;
import javax.lang.model.element.Element;
import javax.lang.model.element.ElementKind;
import javax.lang.model.element.ExecutableElement;
import javax.lang.model.element.Modifier;
import javax.lang.model.element.Name;
import javax.lang.model.element.TypeElement;
import javax.lang.model.element.VariableElement;
import javax.lang.model.type.TypeKind;

/** Exports expressions, with every name resolved and every receiver made explicit. */
final class TreeExporter extends DeclarationExporter {
    TreeExporter(JavacTask task, CompilationUnitTree unit, Outliner outliner) {
        super(task, unit, outliner);
    }

    @Override
    public Void visitIdentifier(IdentifierTree tree, Void unused) {
        Element named = element();
        if (isThis(tree.getName())) {
            node.is("This", "of", names.of(classes.get(classes.size() - 1)));
        } else if (named instanceof VariableElement && named.getKind().isField()) {
            field(named);
            addImplicitReceiver(named);
        } else if (named instanceof VariableElement) {
            node.is("Local", "id", number(named));
        }
        return null;
    }

    @Override
    public Void visitMemberSelect(MemberSelectTree tree, Void unused) {
        Element named = element();
        if (isThis(tree.getIdentifier())) {
            TypeElement qualifier = (TypeElement) trees.getElement(child(tree.getExpression()));
            boolean isOwn = tree.getIdentifier().contentEquals("super") && qualifier.getKind().isInterface();
            node.is("This", "of", names.of(isOwn ? classes.get(classes.size() - 1) : qualifier));
        } else if (named instanceof VariableElement && !tree.getIdentifier().contentEquals("class")) {
            if (isArray(tree.getExpression())) node.is("Inspect");
            else field(named);
            scan(tree.getExpression(), null);
        }
        return null;
    }

    @Override
    public Void visitMethodInvocation(MethodInvocationTree tree, Void unused) {
        Element method = trees.getElement(child(tree.getMethodSelect()));
        if (tree.getMethodSelect() instanceof MemberSelectTree select) {
            boolean clonesArray = isArray(select.getExpression()) && select.getIdentifier().contentEquals("clone");
            node.is("Call", "method", clonesArray ? "[].clone()" : id(method), "is_static", hasNoReceiver(method), "is_new", false);
            scan(select.getExpression(), null);
        } else {
            node.is("Call", "method", id(method), "is_static", hasNoReceiver(method), "is_new", false);
            addImplicitReceiver(method);
        }
        return scan(tree.getArguments(), null);
    }

    @Override
    public Void visitNewClass(NewClassTree tree, Void unused) {
        node.is("Call", "method", id(constructor(tree)), "is_static", true, "is_new", true);
        if (tree.getEnclosingExpression() == null) add("Other");
        scan(tree.getEnclosingExpression(), null);
        scan(tree.getArguments(), null);
        return scan(tree.getClassBody(), null);
    }

    @Override
    public Void visitMemberReference(MemberReferenceTree tree, Void unused) {
        if (element() instanceof ExecutableElement method && !isArray(tree.getQualifierExpression())) {
            Element qualifier = trees.getElement(child(tree.getQualifierExpression()));
            boolean isUnbound = qualifier != null && !(qualifier instanceof VariableElement || qualifier instanceof ExecutableElement);
            node.is("Reference",
                "method", id(method),
                "is_static", hasNoReceiver(method),
                "is_unbound", isUnbound && !hasNoReceiver(method),
                "implements", functionalMethod());
        }
        return scan(tree.getQualifierExpression(), null);
    }

    @Override
    public Void visitAssignment(AssignmentTree tree, Void unused) {
        node.is("Assign");
        return super.visitAssignment(tree, null);
    }

    @Override
    public Void visitCompoundAssignment(CompoundAssignmentTree tree, Void unused) {
        node.is("Update");
        return super.visitCompoundAssignment(tree, null);
    }

    @Override
    public Void visitUnary(UnaryTree tree, Void unused) {
        if (tree.getKind().name().endsWith("CREMENT")) node.is("Update");
        return super.visitUnary(tree, null);
    }

    @Override
    public Void visitBinary(BinaryTree tree, Void unused) {
        node.is("Inspect");
        return super.visitBinary(tree, null);
    }

    @Override
    public Void visitInstanceOf(InstanceOfTree tree, Void unused) {
        if (tree.getPattern() == null) node.is("Inspect");
        return super.visitInstanceOf(tree, null);
    }

    @Override
    public Void visitArrayAccess(ArrayAccessTree tree, Void unused) {
        node.is("Element");
        return super.visitArrayAccess(tree, null);
    }

    @Override
    public Void visitNewArray(NewArrayTree tree, Void unused) {
        node.is("NewArray");
        scan(tree.getDimensions(), null);
        return scan(tree.getInitializers(), null);
    }

    @Override
    public Void visitLiteral(LiteralTree tree, Void unused) {
        if (tree.getKind() == Tree.Kind.NULL_LITERAL) node.is("Null");
        return null;
    }

    private void field(Element field) {
        node.is("Field", "id", id(field), "is_static", hasNoReceiver(field), "is_final", field.getModifiers().contains(Modifier.FINAL));
    }

    /** It is the innermost enclosing object that has the member. A private one is not inherited. */
    private void addImplicitReceiver(Element member) {
        Element owner = member.getEnclosingElement();
        for (int index = classes.size() - 1; index >= 0 && !hasNoReceiver(member); index--) {
            TypeElement type = classes.get(index);
            if (member.getModifiers().contains(Modifier.PRIVATE) ? type.equals(owner) : names.isSubclass(type, owner)) {
                add("This", "of", names.of(type)).className = concerned(type);
                return;
            }
        }
        add("Other");
    }

    /** For an anonymous class, the superclass's constructor that its own passes the arguments to. */
    private Element constructor(NewClassTree tree) {
        if (tree.getClassBody() == null) return element();
        for (Tree member : tree.getClassBody().getMembers()) {
            if (!(member instanceof MethodTree method && method.getName().contentEquals("<init>"))) continue;
            for (StatementTree statement : method.getBody().getStatements()) {
                if (statement instanceof ExpressionStatementTree it && it.getExpression() instanceof MethodInvocationTree call) {
                    return trees.getElement(new TreePath(getCurrentPath(), call.getMethodSelect()));
                }
            }
        }
        return element();
    }

    private boolean isArray(ExpressionTree tree) {
        var type = trees.getTypeMirror(child(tree));
        return type != null && type.getKind() == TypeKind.ARRAY;
    }

    private static boolean isThis(Name name) {
        return name.contentEquals("this") || name.contentEquals("super");
    }

    private static boolean hasNoReceiver(Element member) {
        return member.getModifiers().contains(Modifier.STATIC) || member.getKind() == ElementKind.CONSTRUCTOR;
    }
}
