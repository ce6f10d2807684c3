package unravel.bridge;

import static java.util.stream.Collectors.joining;

import com.sun.source.util.JavacTask;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import javax.lang.model.element.Element;
import javax.lang.model.element.ExecutableElement;
import javax.lang.model.element.Modifier;
import javax.lang.model.element.TypeElement;
import javax.lang.model.type.ArrayType;
import javax.lang.model.type.ExecutableType;
import javax.lang.model.type.IntersectionType;
import javax.lang.model.type.TypeKind;
import javax.lang.model.type.TypeMirror;
import javax.lang.model.type.TypeVariable;
import javax.lang.model.util.Elements;
import javax.lang.model.util.Types;

/** Spells classes, members and types. Members' ids are kept in compiled classes, so they never change. */
final class Names {
    private final Elements elements;
    private final Types types;

    Names(JavacTask task) {
        elements = task.getElements();
        types = task.getTypes();
    }

    String of(TypeElement type) {
        return elements.getBinaryName(type).toString();
    }

    /** {@code a.B.count} or {@code a.B.put(int,java.lang.Object[])}. */
    String id(Element member) {
        String name = of((TypeElement) member.getEnclosingElement()) + "." + member.getSimpleName();
        if (!(member instanceof ExecutableElement method)) return name;
        return method.getParameters().stream()
            .map(parameter -> spelling(types.erasure(parameter.asType())))
            .collect(joining(",", name + "(", ")"));
    }

    /** Without type arguments or annotations. */
    String spelling(TypeMirror type) {
        return switch (type.getKind()) {
            case ARRAY -> spelling(((ArrayType) type).getComponentType()) + "[]";
            case TYPEVAR -> types.asElement(type).getSimpleName().toString();
            case DECLARED, ERROR -> of((TypeElement) types.asElement(type));
            default -> type.getKind().name().toLowerCase(Locale.ROOT);
        };
    }

    /** The class that a value of this type is known to have, or null. */
    TypeElement classOf(TypeMirror type) {
        if (type == null) return null;
        return switch (type.getKind()) {
            case DECLARED -> (TypeElement) types.asElement(type);
            case TYPEVAR, INTERSECTION, UNION -> types.asElement(types.erasure(type)) instanceof TypeElement bound ? bound : null;
            default -> null;
        };
    }

    boolean isSubclass(TypeElement type, Element ancestor) {
        return types.isSubtype(types.erasure(type.asType()), types.erasure(ancestor.asType()));
    }

    /** The header and the statement of an override in {@code type} that only calls the inherited method. */
    Object delegate(ExecutableElement method, ExecutableType asMember, TypeElement type) {
        List<String> parameters = new ArrayList<>(), arguments = new ArrayList<>();
        for (TypeMirror parameter : asMember.getParameterTypes()) {
            String name = "arg" + arguments.size();
            arguments.add(name);
            boolean isVariadic = method.isVarArgs() && arguments.size() == method.getParameters().size();
            parameters.add(isVariadic ? ((ArrayType) parameter).getComponentType() + "... " + name : parameter + " " + name);
        }
        boolean isPublic = method.getModifiers().contains(Modifier.PUBLIC);
        String header = (isPublic ? "public " : method.getModifiers().contains(Modifier.PROTECTED) ? "protected " : "")
            + list("<", asMember.getTypeVariables().stream().map(Names::declaration).toList(), "> ")
            + asMember.getReturnType() + " " + method.getSimpleName() + "(" + String.join(", ", parameters) + ")"
            + list(" throws ", asMember.getThrownTypes(), "");
        String statement = (asMember.getReturnType().getKind() == TypeKind.VOID ? "" : "return ")
            + parent(type, method.getEnclosingElement()) + "." + method.getSimpleName() + "(" + String.join(", ", arguments) + ");";
        return Json.object("header", header, "statement", statement);
    }

    private String parent(TypeElement type, Element owner) {
        TypeElement superclass = classOf(type.getSuperclass());
        if (superclass != null && isSubclass(superclass, owner)) return "super";
        return type.getInterfaces().stream().map(this::classOf).filter(it -> it != null && isSubclass(it, owner))
            .map(it -> it.getQualifiedName() + ".super").findFirst().orElse("super");
    }

    private static String declaration(TypeVariable variable) {
        TypeMirror bound = variable.getUpperBound();
        List<? extends TypeMirror> bounds = bound.getKind() == TypeKind.INTERSECTION ? ((IntersectionType) bound).getBounds() : List.of(bound);
        return bounds.stream().map(Object::toString).collect(joining(" & ", variable + " extends ", ""));
    }

    private static String list(String before, List<?> items, String after) {
        return items.isEmpty() ? "" : items.stream().map(Object::toString).collect(joining(", ", before, after));
    }
}
