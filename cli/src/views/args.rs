//! The arguments of `unravel views`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::{env, fs};

use clap::{Args, Subcommand};
use unravel_views::Options;

#[derive(Subcommand)]
pub enum ViewsCommand {
    /// Check that the code keeps to its views
    Check(SourceArgs),
    /// Show each class's incompatibility graph, its cliques and their locks
    Explain(SourceArgs),
    /// Check, and compile to classes that need nothing else to run
    Build {
        #[command(flatten)]
        sources: SourceArgs,
        /// Also write the generated Java to this directory
        #[arg(long, value_name = "DIR")]
        emit_java: Option<PathBuf>,
    },
}

#[derive(Args)]
pub struct SourceArgs {
    /// A .java file, a .views file, or a directory of them
    #[arg(required = true, value_name = "SOURCE")]
    pub sources: Vec<PathBuf>,
    /// Where the classes that the sources use are, as for javac; -cp is short for it [default: $CLASSPATH, or .]
    #[arg(long, alias = "classpath", value_name = "PATH")]
    class_path: Option<OsString>,
    // clap reads `-cp PATH` as `-c -p PATH`.
    #[arg(short = 'c', hide = true, requires = "p")]
    c: bool,
    #[arg(short = 'p', hide = true, requires = "c", conflicts_with = "class_path", value_name = "PATH")]
    p: Option<OsString>,
    /// Where `build` puts the classes
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    pub directory: PathBuf,
    /// Of the sources that have no byte-order mark
    #[arg(long, value_name = "NAME", default_value = "UTF-8")]
    pub encoding: String,
    /// Compile for this release of Java, 17 or later [default: the JDK's own]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(17..))]
    release: Option<u32>,
    /// Pass one word to javac, such as -parameters or --enable-preview; may be repeated
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    javac_option: Vec<String>,
}

impl SourceArgs {
    pub fn options(&self, builds: bool) -> Options {
        let given =
            self.class_path.clone().or(self.p.clone()).or(env::var_os("CLASSPATH")).unwrap_or_default();
        let release = self.release.map(|release| format!("--release={release}"));
        Options {
            class_path: env::split_paths(&given).flat_map(expand).collect(),
            javac_options: release.into_iter().chain(self.javac_option.iter().cloned()).collect(),
            builds,
        }
    }
}

/// As the JDK's launcher does: an empty entry is the current directory, and `lib/*` is the jars in `lib`.
fn expand(entry: PathBuf) -> Vec<PathBuf> {
    let entry = PathBuf::from(".").join(entry);
    let Some(directory) = entry.parent().filter(|_| entry.ends_with("*")) else { return vec![entry] };
    let files = fs::read_dir(directory).into_iter().flatten().flatten().map(|file| file.path());
    let mut jars: Vec<PathBuf> =
        files.filter(|file| file.extension().is_some_and(|it| it.eq_ignore_ascii_case("jar"))).collect();
    jars.sort();
    jars
}
