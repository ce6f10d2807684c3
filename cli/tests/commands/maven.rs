//! Real Maven and JUnit 5, offline, on `examples/shop`.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::{Outcome, Workspace, each, finish, in_repository};

const PROJECT: &str = "my shop, né";

/// Both classes have the same race. Only JUnit orders what else their threads share.
const SHARED_TEST: &str = "package shop;
    import java.time.Duration;
    import org.junit.jupiter.api.*;
    class NAME {
        static int rounds;
        int steps;
        @BeforeAll static void first() { rounds = 1; }
        @AfterAll static void last() { rounds = 0; }
        @BeforeEach void before() { steps = rounds; }
        @AfterEach void after() { steps++; }
        @RepeatedTest(8) void elsewhere() {
            Assertions.assertTimeoutPreemptively(Duration.ofMinutes(5), () -> steps += rounds);
        }
        @Test void races() throws Exception {
            Stock stock = new Stock();
            Runnable delivery = () -> stock.restock(1);
            Thread one = new Thread(delivery), other = new Thread(delivery);
            one.start(); other.start(); one.join(); other.join();
        }
    }";

/// Makes the `mvn` of a project use Debian's repository, and nothing beyond this machine.
pub fn use_debians_repository(workspace: &Workspace, project: &str) {
    let repository = workspace.path("repository");
    // Maven writes notes beside what it resolves.
    finish(Command::new("cp").args(["-rs", "/usr/share/maven-repo"]).arg(&repository)).assert_says(0, "");
    let options = format!("-o\n-B\n-Dsurefire.version=2.22.3\n-Dmaven.repo.local={}\n", repository.display());
    workspace.write(&format!("{project}/.mvn/maven.config"), options);
}

fn shop() -> Workspace {
    let workspace = Workspace::new();
    fs::create_dir(workspace.path(PROJECT)).unwrap();
    let parts = ["pom.xml", "src"].map(|part| in_repository("examples/shop").join(part));
    finish(Command::new("cp").arg("-r").args(parts).arg(workspace.path(PROJECT))).assert_says(0, "");
    use_debians_repository(&workspace, PROJECT);
    workspace
}

fn shell(workspace: &Workspace, line: &str) -> Outcome {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("unravel() {{ \"$UNRAVEL\" \"$@\"; }}; {line}")]);
    command.env("UNRAVEL", env!("CARGO_BIN_EXE_unravel")).env("LC_ALL", "C.UTF-8");
    finish(command.current_dir(workspace.path(PROJECT)))
}

#[test]
#[ignore = "needs Debian's Maven, its plugins and JUnit 5"]
fn forks_are_merged_and_junit_still_orders_parallel_tests() {
    let workspace = shop();
    for name in ["EarlyTest", "LateTest"] {
        workspace
            .write(&format!("{PROJECT}/src/test/java/shop/{name}.java"), SHARED_TEST.replace("NAME", name));
    }
    let parallel =
        ["enabled=true", "mode.default=concurrent", "config.strategy=fixed", "config.fixed.parallelism=4"];
    let properties = parallel.map(|it| format!("junit.jupiter.execution.parallel.{it}\n")).concat();
    workspace.write(&format!("{PROJECT}/src/test/resources/junit-platform.properties"), properties);

    let maven = "mvn test -DforkCount=2 -DreuseForks=false -Dtest=EarlyTest,LateTest";
    let outcome = shell(&workspace, &format!("unravel run -o traces --json ../report.json -- {maven}"));
    outcome.assert_prints(66, "Tests run: 18, Failures: 0, Errors: 0");
    outcome.assert_says(66, "--> src/main/java/shop/Stock.java:21:9");
    let report: Value = serde_json::from_str(&workspace.read("report.json")).unwrap();
    assert_eq!(each(&report["findings"], "subject"), ["shop.Stock.count"], "{}", outcome.stderr);
    assert_eq!(
        report["findings"][0]["tests"],
        serde_json::json!(["shop.EarlyTest.races", "shop.LateTest.races"])
    );
    let traces = report["traces"].as_array().unwrap();
    assert_eq!(traces.len(), 2);
    assert!(traces.iter().all(|trace| trace["command_line"].to_string().contains("surefirebooter")));
}

#[test]
#[ignore = "needs Debian's Maven, its plugins and JUnit 5"]
fn surefire_can_be_given_the_agent_or_can_fork_nothing() {
    let workspace = shop();
    let line =
        "mvn test -Dtest=StockTest -DargLine=\"'$(unravel agent-option)'\" && unravel analyze unravel-traces";
    let odd_path = "cp \"$(unravel agent-path)\" . && export UNRAVEL_AGENT=libtrace.so";
    let outcome = shell(&workspace, &format!("{odd_path} && {line}"));
    outcome.assert_prints(66, "in the test `shop.StockTest.sellsDuringADelivery`");
    outcome.assert_prints(66, " frames in org.junit.");

    let unforked = "-- mvn test -Dtest=StockTest -DforkCount=0";
    shell(&workspace, &format!("unravel run {unforked}")).assert_says(2, "Maven forked no JVM for tests");
    shell(&workspace, &format!("unravel run --build-tools --include 'shop.*' {unforked}"))
        .assert_says(66, "two accesses to `shop.Stock.count`");
}
