//! Where the user's project is: the repository around the current directory, or else that directory.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

pub struct Project {
    pub current: PathBuf,
    pub root: PathBuf,
}

impl Project {
    pub fn here() -> Result<Project> {
        let current = env::current_dir().context("cannot tell what the current directory is")?;
        let is_root =
            |directory: &&Path| [".git", ".hg", ".svn"].iter().any(|name| directory.join(name).exists());
        let root = current.ancestors().find(is_root).unwrap_or(&current).to_owned();
        Ok(Project { current, root })
    }

    /// Looks no higher than the root: a file in `/tmp` could be anyone's.
    pub fn nearest(&self, name: &str) -> Option<PathBuf> {
        let directories = self.current.ancestors().take_while(|directory| directory.starts_with(&self.root));
        let found = directories.map(|directory| directory.join(name)).find(|path| path.is_file())?;
        Some(self.shorten(&found))
    }

    /// An absolute path as one from the current directory, if it is in the project.
    pub fn shorten(&self, path: &Path) -> PathBuf {
        if !path.starts_with(&self.root) {
            return path.to_owned();
        }
        let mut ways = self.current.ancestors().enumerate();
        let way = ways.find_map(|(up, shared)| {
            Some(Path::new(&"../".repeat(up)).join(path.strip_prefix(shared).ok()?))
        });
        way.unwrap_or_else(|| path.to_owned())
    }
}
