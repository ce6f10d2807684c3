package unravel.bridge;

import com.sun.source.tree.CompilationUnitTree;
import com.sun.source.tree.Tree;
import com.sun.source.util.JavacTask;
import com.sun.source.util.TreePath;
import com.sun.source.util.Trees;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.function.Consumer;
import javax.lang.model.element.AnnotationMirror;
import javax.lang.model.element.AnnotationValue;
import javax.lang.model.element.Element;
import javax.lang.model.element.ExecutableElement;
import javax.lang.model.element.Modifier;
import javax.lang.model.element.TypeElement;
import javax.lang.model.element.VariableElement;
import javax.lang.model.type.DeclaredType;
import javax.lang.model.type.ExecutableType;
import javax.lang.model.type.TypeKind;
import javax.lang.model.type.TypeMirror;
import javax.lang.model.util.ElementFilter;
import javax.lang.model.util.Elements;
import javax.lang.model.util.Types;

/** Lists the members of each class that views concern, supertypes first. {@code src/javac/outline.rs} reads them. */
final class Outliner {
    final Names names;
    final List<Source> sources;
    private final Trees trees;
    private final Elements elements;
    private final Types types;
    private final Set<String> classesWithViews;
    private final Consumer<Object> out;
    private final Map<TypeElement, Boolean> concerned = new HashMap<>();

    Outliner(JavacTask task, List<Source> sources, Set<String> classesWithViews, Consumer<Object> out) {
        names = new Names(task);
        this.sources = sources;
        trees = Trees.instance(task);
        elements = task.getElements();
        types = task.getTypes();
        this.classesWithViews = classesWithViews;
        this.out = out;
    }

    /** Whether it or a supertype may have views or view types. If so, its outline has been written. */
    boolean concerns(TypeElement type) {
        if (type == null) return false;
        Boolean known = concerned.get(type);
        if (known != null) return known;
        Object metadata = metadata(type);
        boolean isConcerned = metadata != null || classesWithViews.contains(names.of(type)) || isMarked(type);
        for (TypeElement supertype : directSupertypes(type)) isConcerned |= concerns(supertype);
        concerned.put(type, isConcerned);
        if (isConcerned) out.accept(outline(type, metadata));
        return isConcerned;
    }

    private boolean isMarked(TypeElement type) {
        TreePath path = trees.getPath(type);
        if (path == null) return false;
        CompilationUnitTree unit = path.getCompilationUnit();
        Tree tree = path.getLeaf();
        long start = trees.getSourcePositions().getStartPosition(unit, tree);
        long end = trees.getSourcePositions().getEndPosition(unit, tree);
        Source source = Source.among(sources, unit.getSourceFile());
        // The class of a compact source file has no braces to lie between.
        return source != null && (end < 0 ? source.hasMark(0, Long.MAX_VALUE) : source.hasMark(start, end));
    }

    private Object metadata(TypeElement type) {
        for (AnnotationMirror annotation : type.getAnnotationMirrors()) {
            TypeElement annotationType = names.classOf(annotation.getAnnotationType());
            if (annotationType == null || !names.of(annotationType).equals("unravel.views.Compiled")) continue;
            Map<String, Object> metadata = Json.object("version", 0, "value", List.of());
            annotation.getElementValues().forEach((key, value) -> metadata.put(key.getSimpleName().toString(), plain(value)));
            return metadata;
        }
        return null;
    }

    private static Object plain(Object value) {
        if (value instanceof AnnotationValue wrapped) return plain(wrapped.getValue());
        return value instanceof List<?> items ? items.stream().map(Outliner::plain).toList() : value;
    }

    private Object outline(TypeElement type, Object metadata) {
        Set<TypeElement> all = new LinkedHashSet<>();
        for (TypeElement next = type; next != null; next = names.classOf(next.getSuperclass())) all.add(next);
        List.copyOf(all).forEach(next -> addSupertypes(next, all));

        List<Object> fields = new ArrayList<>();
        List<ExecutableElement> methods = new ArrayList<>();
        for (TypeElement owner : all) {
            for (VariableElement field : ElementFilter.fieldsIn(owner.getEnclosedElements())) {
                Map<String, Object> member = member(field, type);
                member.put("is_array", field.asType().getKind() == TypeKind.ARRAY);
                fields.add(member);
            }
            methods.addAll(ElementFilter.methodsIn(owner.getEnclosedElements()));
        }
        TypeElement superclass = names.classOf(type.getSuperclass());
        return Json.object(
            "name", names.of(type),
            "simple_name", type.getSimpleName(),
            "kind", type.getKind(),
            "superclass", superclass == null ? null : names.of(superclass),
            "metadata", metadata,
            "fields", fields,
            "methods", methods.stream().map(method -> method(method, type, methods)).toList());
    }

    private Map<String, Object> member(Element member, TypeElement type) {
        return Json.object(
            "id", names.id(member),
            "name", member.getSimpleName(),
            "is_own", member.getEnclosingElement().equals(type),
            "modifiers", member.getModifiers());
    }

    private Object method(ExecutableElement method, TypeElement type, List<ExecutableElement> all) {
        ExecutableType asMember = (ExecutableType) types.asMemberOf((DeclaredType) type.asType(), method);
        List<Object> parameters = new ArrayList<>();
        for (int index = 0; index < method.getParameters().size(); index++) {
            TypeMirror declared = method.getParameters().get(index).asType(), actual = asMember.getParameterTypes().get(index);
            List<TypeMirror> forms = List.of(types.erasure(actual), actual, declared, types.erasure(declared));
            parameters.add(forms.stream().map(names::spelling).toList());
        }
        List<ExecutableElement> overridden = all.stream()
            .filter(other -> other.getSimpleName().equals(method.getSimpleName()) && overrides(method, other, type))
            .toList();
        boolean isInheritedBody = !method.getEnclosingElement().equals(type) && method.getModifiers().stream()
            .noneMatch(Set.of(Modifier.PRIVATE, Modifier.STATIC, Modifier.ABSTRACT, Modifier.FINAL)::contains);
        Map<String, Object> member = member(method, type);
        member.put("parameters", parameters);
        member.put("is_in_interface", method.getEnclosingElement().getKind().isInterface());
        member.put("overrides", overridden.stream().map(names::id).toList());
        member.put("delegate", isInheritedBody ? names.delegate(method, asMember, type) : null);
        return member;
    }

    /** For javac, a method and an abstract redeclaration of it each override the other. Here the one that runs wins. */
    private boolean overrides(ExecutableElement method, ExecutableElement other, TypeElement type) {
        TypeElement owner = (TypeElement) method.getEnclosingElement(), otherOwner = (TypeElement) other.getEnclosingElement();
        boolean isBackwards = owner.getKind().isInterface() == otherOwner.getKind().isInterface()
            ? names.isSubclass(otherOwner, owner)
            : owner.getKind().isInterface() && names.of(otherOwner).equals("java.lang.Object");
        return !isBackwards && elements.overrides(method, other, type);
    }

    private void addSupertypes(TypeElement type, Set<TypeElement> all) {
        for (TypeElement supertype : directSupertypes(type)) {
            if (all.add(supertype)) addSupertypes(supertype, all);
        }
    }

    private List<TypeElement> directSupertypes(TypeElement type) {
        List<TypeMirror> mirrors = new ArrayList<>(type.getInterfaces());
        mirrors.add(type.getSuperclass());
        return mirrors.stream().map(names::classOf).filter(Objects::nonNull).toList();
    }
}
