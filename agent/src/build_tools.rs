//! Knows the JVMs that only build the program. They inherit the agent from the environment like any other.

/// How `sun.java.command` begins: with a main class, or a module and its main class.
const MAIN_CLASSES: [&str; 11] = [
    "org.codehaus.plexus.classworlds.launcher.Launcher",
    "org.apache.maven.wrapper.",
    "org.mvndaemon.mvnd.",
    "org.gradle.launcher.",
    "org.gradle.wrapper.",
    "org.apache.tools.ant.launch.Launcher",
    "org.jetbrains.kotlin.daemon.",
    "jdk.compiler/com.sun.tools.javac.Main",
    "com.sun.tools.javac.Main",
    "xsbt.boot.Boot",
    // Gradle runs it to learn a JDK's version.
    "JavaProbe",
];

/// How the names of the jars that `java -jar` runs begin.
const JARS: [&str; 4] = ["gradle-wrapper", "gradle-gradle-cli-main", "maven-wrapper", "sbt-launch"];

/// Gradle's compilers run in these. Its test JVMs have the same main class and another title.
const GRADLE_COMPILER: &str =
    "worker.org.gradle.process.internal.worker.GradleWorkerMain 'Gradle Worker Daemon";

/// `command` is the JVM's `sun.java.command`: what it runs, then the arguments, joined by spaces.
pub fn is_build_tool(command: &str) -> bool {
    let jar = command.split_once(".jar").and_then(|(path, _)| path.rsplit('/').next());
    MAIN_CLASSES.iter().chain([&GRADLE_COMPILER]).any(|start| command.starts_with(start))
        || jar.is_some_and(|name| JARS.iter().any(|start| name.starts_with(start)))
}

#[cfg(test)]
mod tests {
    use super::is_build_tool;

    #[test]
    fn the_jvms_that_a_build_forks_for_tests_are_not_build_tools() {
        for (command, expected) in [
            ("org.codehaus.plexus.classworlds.launcher.Launcher test", true),
            ("/my project/gradle/wrapper/gradle-wrapper.jar test", true),
            ("org.gradle.launcher.daemon.bootstrap.GradleDaemon 8.5", true),
            ("worker.org.gradle.process.internal.worker.GradleWorkerMain 'Gradle Worker Daemon 1'", true),
            ("worker.org.gradle.process.internal.worker.GradleWorkerMain 'Gradle Test Executor 1'", false),
            ("/a/target/surefire/surefirebooter1.jar /a/target/surefire", false),
            ("jdk.compiler/com.sun.tools.javac.launcher.Main Racy.java", false),
            ("app.jar gradle-wrapper.jar", false),
        ] {
            assert_eq!(is_build_tool(command), expected, "{command}");
        }
    }
}
