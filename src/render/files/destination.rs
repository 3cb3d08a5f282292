//! Where a path leads, and how to open it if that is a stream.

use std::fs::{self, File};
use std::io;
use std::path::{self, Component, Path, PathBuf};

/// A path with more symbolic links than this has a loop. It is Linux's limit.
const MAX_LINKS: usize = 40;

/// What a write to some path would reach.
#[derive(Debug, PartialEq)]
pub enum Destination {
    /// A file or a folder, which need not exist. The path is absolute, and has no link and no `..`.
    File(PathBuf),
    /// A descriptor of this process, which need not be open.
    Descriptor(i32),
    /// A pipe, a device, or another process's descriptor.
    Stream(PathBuf),
}

impl Destination {
    /// Follows each link by hand. `canonicalize` fails on what does not exist yet, and would go
    /// through a descriptor to the file behind it.
    pub fn of(path: &Path) -> io::Result<Self> {
        let (mut done, mut rest) = (PathBuf::new(), path::absolute(path)?);
        let mut links = 0;
        loop {
            let mut components = rest.components();
            let Some(component) = components.next() else {
                return Ok(Self::at(done));
            };
            match component {
                Component::CurDir => {}
                Component::ParentDir => _ = done.pop(),
                _ => done.push(component),
            }
            rest = components.as_path().to_owned();
            if rest.as_os_str().is_empty()
                && let Some(descriptor) = Self::descriptor_at(&done)
            {
                return Ok(descriptor);
            }
            if let Ok(target) = fs::read_link(&done) {
                links += 1;
                if links > MAX_LINKS {
                    return Err(io::Error::other("its symbolic links form a loop"));
                }
                done.pop();
                rest = target.join(rest);
            }
        }
    }

    fn at(path: PathBuf) -> Self {
        match fs::metadata(&path) {
            Ok(found) if !found.is_file() && !found.is_dir() => Self::Stream(path),
            _ => Self::File(path),
        }
    }

    /// For a `path` whose folders are no links. An open folder is a folder like any other.
    fn descriptor_at(path: &Path) -> Option<Self> {
        let number = path.file_name()?.to_str()?.parse().ok()?;
        let folder = path.parent()?;
        let is_listing =
            folder == Path::new("/dev/fd") || folder.starts_with("/proc") && folder.ends_with("fd");
        if !is_listing || path.is_dir() {
            return None;
        }
        let is_ours = |process| folder.starts_with(process);
        if folder.starts_with("/dev") || fs::canonicalize("/proc/self").is_ok_and(is_ours) {
            return Some(Self::Descriptor(number));
        }
        Some(Self::Stream(path.to_owned()))
    }
}

/// Whether `path` is a pipe, a device or an open descriptor, by any spelling.
pub fn is_stream(path: &Path) -> bool {
    Destination::of(path).is_ok_and(|destination| !matches!(destination, Destination::File(_)))
}

/// Whether `path` is a spelling of standard output.
pub fn is_standard_output(path: &Path) -> bool {
    Destination::of(path).is_ok_and(|destination| destination == Destination::Descriptor(1))
}

/// Opens the stream at `path`. What it holds already stays.
pub fn open_stream(path: &Path) -> io::Result<File> {
    match Destination::of(path)? {
        // To open it anew would lose its position, and fail for a socket.
        #[cfg(unix)]
        Destination::Descriptor(number) => filedescriptor::FileDescriptor::dup(&number)
            .and_then(|copy| copy.as_file())
            .map_err(io::Error::other),
        _ => File::options().append(true).open(path),
    }
}
