//! Tells whether two names are of one file.

use std::path::Path;

/// What all the names of an existing file have in common, hard links too.
#[cfg(unix)]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    device: u64,
    inode: u64,
}

/// What the names of an existing file have in common, but for hard links.
#[cfg(not(unix))]
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Identity(std::path::PathBuf);

impl Identity {
    /// It opens nothing, since a pipe could block and a folder may have more files than can be open.
    #[cfg(unix)]
    pub fn of(path: &Path) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let metadata = path.metadata().ok()?;
        Some(Self {
            device: metadata.dev(),
            inode: metadata.ino(),
        })
    }

    #[cfg(not(unix))]
    pub fn of(path: &Path) -> Option<Self> {
        path.canonicalize().ok().map(Self)
    }
}

/// Whether both exist, and are one file or folder.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    Identity::of(a).is_some_and(|a| Some(a) == Identity::of(b))
}

/// Whether `path` is known to have other hard links.
pub fn has_several_names(path: &Path) -> bool {
    #[cfg(unix)]
    return (path.metadata()).is_ok_and(|found| std::os::unix::fs::MetadataExt::nlink(&found) > 1);
    #[cfg(not(unix))]
    false
}
