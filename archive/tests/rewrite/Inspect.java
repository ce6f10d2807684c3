import java.io.FileInputStream;
import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.util.Collections;
import java.util.HexFormat;
import java.util.jar.JarEntry;
import java.util.jar.JarFile;
import java.util.zip.ZipEntry;
import java.util.zip.ZipFile;
import java.util.zip.ZipInputStream;

/** Prints what one of the JDK's readers sees in an archive, an entry a line. */
public class Inspect {
    public static void main(String[] args) throws Exception {
        StringBuilder out = new StringBuilder();
        switch (args[0]) {
            case "directory" -> directory(args[1], out);
            case "stream" -> stream(args[1], out);
            case "verify" -> verify(args[1], out);
            default -> throw new IllegalArgumentException(args[0]);
        }
        System.out.write(out.toString().getBytes(StandardCharsets.UTF_8));
        System.out.flush();
    }

    /** All that a rewrite must keep, which leaves out the sizes of classes. */
    static void directory(String path, StringBuilder out) throws Exception {
        try (ZipFile zip = new ZipFile(path, StandardCharsets.ISO_8859_1)) {
            out.append("comment=" + zip.getComment() + "\n");
            for (ZipEntry entry : Collections.list(zip.entries())) {
                out.append(describe(entry) + " comment=" + entry.getComment());
                if (!entry.getName().endsWith(".class")) {
                    out.append(" size=" + entry.getSize() + " packed=" + entry.getCompressedSize());
                    out.append(" crc=" + entry.getCrc());
                }
                out.append("\n");
            }
        }
    }

    /** Reads by the local headers alone, and checks each size and checksum. */
    static void stream(String path, StringBuilder out) throws Exception {
        try (ZipInputStream zip = new ZipInputStream(new FileInputStream(path), StandardCharsets.ISO_8859_1)) {
            for (ZipEntry entry; (entry = zip.getNextEntry()) != null; ) {
                zip.transferTo(OutputStream.nullOutputStream());
                out.append(describe(entry) + "\n");
            }
        }
    }

    /** Throws if an entry does not match its signature. */
    static void verify(String path, StringBuilder out) throws Exception {
        try (JarFile jar = new JarFile(path, true)) {
            for (JarEntry entry : Collections.list(jar.entries())) {
                jar.getInputStream(entry).transferTo(OutputStream.nullOutputStream());
                out.append(entry.getName() + (entry.getCodeSigners() == null ? "" : " signed") + "\n");
            }
        }
    }

    static String describe(ZipEntry entry) {
        String extra = entry.getExtra() == null ? "" : HexFormat.of().formatHex(entry.getExtra());
        return entry.getName() + " method=" + entry.getMethod() + " time=" + entry.getTime() + " extra=" + extra;
    }
}
