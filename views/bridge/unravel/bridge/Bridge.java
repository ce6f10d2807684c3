package unravel.bridge;

import com.sun.source.tree.CompilationUnitTree;
import com.sun.source.util.JavacTask;
import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.File;
import java.io.IOException;
import java.io.PrintWriter;
import java.net.URISyntaxException;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import javax.tools.Diagnostic;
import javax.tools.JavaCompiler;
import javax.tools.JavaFileObject;
import javax.tools.StandardJavaFileManager;
import javax.tools.StandardLocation;
import javax.tools.ToolProvider;

/**
 * Runs javac for the Views compiler, and knows nothing of views' rules. {@code src/javac/mod.rs} is the other end.
 *
 * <p>Requests come on standard input, with a length before each string and list. A reply is lines of JSON.
 */
public final class Bridge {
    /** Generated sources have expressions thousands of operators deep. */
    private static final long STACK_BYTES = 512L << 20;

    private final DataInputStream in = new DataInputStream(new BufferedInputStream(System.in));
    private final PrintWriter out = new PrintWriter(System.out, false, StandardCharsets.UTF_8);
    private final List<Source> sources = new ArrayList<>();
    private boolean hasErrors;

    private Bridge() {}

    public static void main(String[] args) {
        new Thread(null, new Bridge()::serve, "javac", STACK_BYTES).start();
    }

    private void serve() {
        JavaCompiler compiler = ToolProvider.getSystemJavaCompiler();
        try (StandardJavaFileManager files = compiler.getStandardFileManager(null, Locale.ROOT, null)) {
            files.setLocation(StandardLocation.CLASS_PATH, strings().stream().map(File::new).toList());
            for (int request = in.read(); request >= 0; request = in.read()) {
                answer(compiler, new MemoryFiles(files), request == 'c');
                out.println("\"Done\"");
                out.flush();
            }
        } catch (IOException | URISyntaxException e) {
            System.err.println(e);
        }
    }

    private void answer(JavaCompiler compiler, MemoryFiles files, boolean compiles) throws IOException, URISyntaxException {
        List<String> options = strings();
        Set<String> classesWithViews = Set.copyOf(strings());
        sources.clear();
        for (int count = in.readInt(); sources.size() < count; ) {
            sources.add(new Source(sources.size(), string(), string(), numbers()));
        }
        JavacTask task;
        try {
            task = (JavacTask) compiler.getTask(null, files, this::report, options, null, sources);
        } catch (IllegalArgumentException e) {
            reply("Refused", e.getMessage());
            return;
        }
        if (compiles) {
            task.call();
            for (MemoryFiles.Output output : files.outputs) {
                String bytes = HexFormat.of().formatHex(output.bytes.toByteArray());
                reply("Class", Json.object("name", output.className, "file", Source.among(sources, output.source).index, "hex", bytes));
            }
            return;
        }
        Iterable<? extends CompilationUnitTree> units = task.parse();
        if (!hasErrors) task.analyze();
        if (hasErrors) return;
        Outliner outliner = new Outliner(task, sources, classesWithViews, outline -> reply("Outline", outline));
        for (CompilationUnitTree unit : units) {
            Source source = Source.among(sources, unit.getSourceFile());
            List<Object> nodes = new TreeExporter(task, unit, outliner).export();
            if (nodes != null) reply("Unit", Json.object("file", source.index, "nodes", nodes));
        }
    }

    private void report(Diagnostic<? extends JavaFileObject> it) {
        if (it.getKind() == Diagnostic.Kind.NOTE) return;
        boolean isError = it.getKind() == Diagnostic.Kind.ERROR;
        hasErrors |= isError;
        Source source = it.getPosition() == Diagnostic.NOPOS ? null : Source.among(sources, it.getSource());
        Object place = source == null ? null : Json.object(
            "file", source.index,
            "start", source.byteOffset(it.getStartPosition()),
            "point", source.byteOffset(it.getPosition()),
            "end", source.byteOffset(it.getEndPosition()));
        reply("Message", Json.object("is_error", isError, "text", it.getMessage(Locale.ROOT), "place", place));
    }

    private void reply(String kind, Object value) {
        out.println(Json.text(Json.object(kind, value)));
    }

    private String string() throws IOException {
        return new String(in.readNBytes(in.readInt()), StandardCharsets.UTF_8);
    }

    private List<String> strings() throws IOException {
        List<String> strings = new ArrayList<>();
        for (int count = in.readInt(); count > 0; count--) strings.add(string());
        return strings;
    }

    private int[] numbers() throws IOException {
        int[] numbers = new int[in.readInt()];
        for (int index = 0; index < numbers.length; index++) numbers[index] = in.readInt();
        return numbers;
    }
}
