//! Where output goes, and how text from the recorded program is made safe to show.

use std::fmt::{self, Display, Write as _};
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anstream::{AutoStream, ColorChoice};
use anyhow::{Context, Result, bail};

pub enum Destination {
    Stdout,
    Stderr,
    File(PathBuf),
}

impl Destination {
    /// Fails now, rather than after a long analysis, if the file could not be written or is one of `inputs`.
    pub fn choose(file: Option<PathBuf>, default: Destination, inputs: &[PathBuf]) -> Result<Destination> {
        let Some(file) = file else { return Ok(default) };
        let folder = file.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        if !folder.is_dir() {
            bail!("cannot write {}: there is no directory {}", file.display(), folder.display());
        }
        if file.is_dir() {
            bail!("cannot write {}: it is a directory", file.display());
        }
        if let Ok(real) = file.canonicalize()
            && inputs.iter().any(|input| input.canonicalize().is_ok_and(|input| input == real))
        {
            bail!("will not write over {}: it is a trace being read", file.display());
        }
        Ok(Destination::File(file))
    }

    /// Follows `NO_COLOR`, `CLICOLOR_FORCE` and `TERM`.
    pub fn takes_colour(&self) -> bool {
        let choice = match self {
            Destination::Stdout => AutoStream::choice(&io::stdout()),
            Destination::Stderr => AutoStream::choice(&io::stderr()),
            Destination::File(_) => ColorChoice::Never,
        };
        choice != ColorChoice::Never
    }

    /// A reader that stops early, as `head` does, is not an error.
    pub fn write(&self, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let (name, sink): (_, io::Result<Box<dyn Write>>) = match self {
            Destination::Stdout => ("to standard output".to_owned(), Ok(Box::new(io::stdout().lock()))),
            Destination::Stderr => ("to standard error".to_owned(), Ok(Box::new(io::stderr().lock()))),
            Destination::File(path) => {
                (path.display().to_string(), File::create(path).map(|it| Box::new(it) as _))
            }
        };
        let outcome = sink.and_then(|sink| {
            let mut out = BufWriter::with_capacity(64 << 10, sink);
            content(&mut out).and_then(|()| out.flush())
        });
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.with_context(|| format!("cannot write {name}")),
        }
    }
}

/// Writes one line, in which nothing can move the cursor or start another line.
macro_rules! inert_line {
    ($out:expr, $($format:tt)+) => {
        writeln!($out, "{}", $crate::output::Inert(format_args!($($format)+)))
    };
}
pub(crate) use inert_line;

/// A message from unravel itself, on standard error.
pub fn tell(level: &str, message: impl Display) {
    // There is nowhere left to report a failure to write there.
    let _ = inert_line!(io::stderr(), "unravel: {level}: {message}");
}

/// Shows its text with each control character as a `\uXXXX` escape, which is also valid inside a JSON string.
pub struct Inert<T>(pub T);

impl<T: Display> Display for Inert<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(Escaper(out), "{}", self.0)
    }
}

struct Escaper<'a, 'b>(&'a mut fmt::Formatter<'b>);

impl fmt::Write for Escaper<'_, '_> {
    fn write_str(&mut self, mut text: &str) -> fmt::Result {
        while let Some((position, c)) = text.char_indices().find(|&(_, c)| controls_display(c)) {
            write!(self.0, "{}\\u{:04x}", &text[..position], u32::from(c))?;
            text = &text[position + c.len_utf8()..];
        }
        self.0.write_str(text)
    }
}

/// Control characters, line separators, and the marks that reverse the direction of text.
fn controls_display(c: char) -> bool {
    c.is_control() || matches!(c, '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

/// `2` and `"thread"` as `2 threads`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}
