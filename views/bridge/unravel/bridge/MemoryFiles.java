package unravel.bridge;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.net.URI;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import javax.tools.FileObject;
import javax.tools.ForwardingJavaFileManager;
import javax.tools.JavaFileManager;
import javax.tools.JavaFileObject;
import javax.tools.SimpleJavaFileObject;

/** Keeps compiled classes in memory, and hides sources on the class path, which would be compiled unchecked. */
final class MemoryFiles extends ForwardingJavaFileManager<JavaFileManager> {
    static final class Output extends SimpleJavaFileObject {
        final String className;
        final FileObject source;
        final ByteArrayOutputStream bytes = new ByteArrayOutputStream();

        Output(String className, FileObject source) {
            super(URI.create("class:/output"), Kind.CLASS);
            this.className = className;
            this.source = source;
        }

        @Override
        public OutputStream openOutputStream() {
            return bytes;
        }
    }

    final List<Output> outputs = new ArrayList<>();

    MemoryFiles(JavaFileManager files) {
        super(files);
    }

    @Override
    public Iterable<JavaFileObject> list(Location location, String name, Set<JavaFileObject.Kind> kinds, boolean recurse)
            throws IOException {
        Set<JavaFileObject.Kind> wanted = new HashSet<>(kinds);
        wanted.remove(JavaFileObject.Kind.SOURCE);
        return super.list(location, name, wanted, recurse);
    }

    @Override
    public JavaFileObject getJavaFileForOutput(Location location, String name, JavaFileObject.Kind kind, FileObject source) {
        Output output = new Output(name, source);
        outputs.add(output);
        return output;
    }
}
