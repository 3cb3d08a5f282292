//! Temporary files that do not outlive the process, even if a signal ends it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Every temporary file. One is made, renamed or removed only under this lock.
static EXISTING: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

fn existing() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    EXISTING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A file that is removed unless it is renamed.
pub struct Temporary(PathBuf);

impl Temporary {
    pub fn create_in(folder: &Path) -> io::Result<(Self, File)> {
        #[cfg(unix)]
        signals::watch();
        let mut existing = existing();
        // `tempfile` would make a file that only its owner can read.
        let create = |path: &Path| File::create_new(path);
        let (file, path) = tempfile::Builder::new().make_in(folder, create)?.keep()?;
        existing.insert(path.clone());
        Ok((Self(path), file))
    }

    pub fn rename(self, to: &Path) -> io::Result<()> {
        let mut existing = existing();
        fs::rename(&self.0, to)?;
        existing.remove(&self.0);
        Ok(())
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let mut existing = existing();
        if existing.remove(&self.0) {
            _ = fs::remove_file(&self.0);
        }
    }
}

#[cfg(unix)]
mod signals {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
    use signal_hook::{iterator::Signals, low_level::emulate_default_handler};
    use std::sync::{Once, mpsc};
    use std::{fs, thread};

    /// From its first call on, an interrupt removes the temporary files before it ends the process.
    /// If that cannot be arranged, an interrupt still ends the process.
    pub fn watch() {
        static STARTED: Once = Once::new();
        STARTED.call_once(|| {
            let (ready, wait) = mpsc::channel::<()>();
            _ = thread::Builder::new().spawn(move || {
                let fatal = [SIGHUP, SIGINT, SIGQUIT, SIGTERM].into_iter();
                let signals = Signals::new(fatal.filter(|&signal| !is_ignored(signal)));
                drop(ready);
                if let Some(signal) = signals.ok().and_then(|mut all| all.forever().next()) {
                    clean_up_and_end(signal);
                }
            });
            _ = wait.recv();
        });
    }

    fn clean_up_and_end(signal: i32) {
        // It is held to the end, so that no other thread makes another file.
        let existing = super::existing();
        for path in existing.iter() {
            _ = fs::remove_file(path);
        }
        _ = emulate_default_handler(signal);
    }

    /// A signal that is ignored, as under `nohup`, must stay so. Only Linux tells safe code which are.
    fn is_ignored(signal: i32) -> bool {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        match mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()) {
            Some(mask) => mask & (1 << (signal - 1)) != 0,
            None => signal == SIGHUP,
        }
    }
}
