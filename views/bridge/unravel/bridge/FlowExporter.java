package unravel.bridge;

import com.sun.source.tree.BreakTree;
import com.sun.source.tree.CaseTree;
import com.sun.source.tree.CompilationUnitTree;
import com.sun.source.tree.ConditionalExpressionTree;
import com.sun.source.tree.ContinueTree;
import com.sun.source.tree.DoWhileLoopTree;
import com.sun.source.tree.EnhancedForLoopTree;
import com.sun.source.tree.ExpressionStatementTree;
import com.sun.source.tree.ForLoopTree;
import com.sun.source.tree.IfTree;
import com.sun.source.tree.LabeledStatementTree;
import com.sun.source.tree.ReturnTree;
import com.sun.source.tree.SwitchExpressionTree;
import com.sun.source.tree.SwitchTree;
import com.sun.source.tree.SynchronizedTree;
import com.sun.source.tree.ThrowTree;
import com.sun.source.tree.Tree;
import com.sun.source.tree.TryTree;
import com.sun.source.tree.WhileLoopTree;
import com.sun.source.tree.YieldTree;
import com.sun.source.util.JavacTask;
import java.util.function.Predicate;
import javax.lang.model.element.Name;

/** Exports control flow. */
abstract class FlowExporter extends NodeBuilder {
    FlowExporter(JavacTask task, CompilationUnitTree unit, Outliner outliner) {
        super(task, unit, outliner);
    }

    @Override
    public Void visitExpressionStatement(ExpressionStatementTree tree, Void unused) {
        node.is("Inspect");
        return super.visitExpressionStatement(tree, null);
    }

    @Override
    public Void visitIf(IfTree tree, Void unused) {
        node.is("Choice");
        return super.visitIf(tree, null);
    }

    @Override
    public Void visitConditionalExpression(ConditionalExpressionTree tree, Void unused) {
        node.is("Choice");
        return super.visitConditionalExpression(tree, null);
    }

    @Override
    public Void visitWhileLoop(WhileLoopTree tree, Void unused) {
        node.is("Loop", "id", number(tree), "setup", 0);
        return super.visitWhileLoop(tree, null);
    }

    @Override
    public Void visitDoWhileLoop(DoWhileLoopTree tree, Void unused) {
        node.is("Loop", "id", number(tree), "setup", 0);
        return super.visitDoWhileLoop(tree, null);
    }

    @Override
    public Void visitForLoop(ForLoopTree tree, Void unused) {
        node.is("Loop", "id", number(tree), "setup", tree.getInitializer().size());
        scan(tree.getInitializer(), null);
        scan(tree.getCondition(), null);
        scan(tree.getStatement(), null);
        return scan(tree.getUpdate(), null);
    }

    @Override
    public Void visitEnhancedForLoop(EnhancedForLoopTree tree, Void unused) {
        node.is("ForEach", "id", number(tree));
        return super.visitEnhancedForLoop(tree, null);
    }

    @Override
    public Void visitSwitch(SwitchTree tree, Void unused) {
        node.is("Switch", "id", number(tree));
        return super.visitSwitch(tree, null);
    }

    @Override
    public Void visitSwitchExpression(SwitchExpressionTree tree, Void unused) {
        node.is("Switch", "id", number(tree));
        return super.visitSwitchExpression(tree, null);
    }

    @Override
    public Void visitCase(CaseTree tree, Void unused) {
        node.is("Case", "falls_through", tree.getCaseKind() == CaseTree.CaseKind.STATEMENT);
        return super.visitCase(tree, null);
    }

    @Override
    public Void visitLabeledStatement(LabeledStatementTree tree, Void unused) {
        node.is("Labeled", "id", number(tree));
        return super.visitLabeledStatement(tree, null);
    }

    @Override
    public Void visitBreak(BreakTree tree, Void unused) {
        Tree target = tree.getLabel() != null ? labeled(tree.getLabel()) : enclosing(it -> isLoop(it) || it instanceof SwitchTree);
        node.is("Jump", "target", number(target), "repeats", false);
        return null;
    }

    @Override
    public Void visitContinue(ContinueTree tree, Void unused) {
        Tree target = tree.getLabel() != null ? labeled(tree.getLabel()) : enclosing(FlowExporter::isLoop);
        while (target instanceof LabeledStatementTree labeled) target = labeled.getStatement();
        node.is("Jump", "target", number(target), "repeats", true);
        return null;
    }

    @Override
    public Void visitYield(YieldTree tree, Void unused) {
        node.is("Jump", "target", number(enclosing(SwitchExpressionTree.class::isInstance)), "repeats", false);
        return super.visitYield(tree, null);
    }

    @Override
    public Void visitReturn(ReturnTree tree, Void unused) {
        node.is("Exit");
        return super.visitReturn(tree, null);
    }

    @Override
    public Void visitThrow(ThrowTree tree, Void unused) {
        node.is("Exit");
        return super.visitThrow(tree, null);
    }

    @Override
    public Void visitTry(TryTree tree, Void unused) {
        node.is("Try", "tried", tree.getResources().size() + 1, "catches", tree.getCatches().size());
        return super.visitTry(tree, null);
    }

    @Override
    public Void visitSynchronized(SynchronizedTree tree, Void unused) {
        node.is("Synchronized");
        return super.visitSynchronized(tree, null);
    }

    private Tree labeled(Name label) {
        return enclosing(it -> it instanceof LabeledStatementTree labeled && labeled.getLabel().equals(label));
    }

    private Tree enclosing(Predicate<Tree> test) {
        for (Tree tree : getCurrentPath()) {
            if (test.test(tree)) return tree;
        }
        return null;
    }

    private static boolean isLoop(Tree tree) {
        return tree instanceof WhileLoopTree || tree instanceof DoWhileLoopTree || tree instanceof ForLoopTree
            || tree instanceof EnhancedForLoopTree;
    }
}
