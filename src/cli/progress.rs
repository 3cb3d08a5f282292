//! A progress bar for long runs, on a terminal only.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use std::time::Duration;

/// A run that ends sooner shows no bar.
const DELAY: Duration = Duration::from_millis(500);

pub struct Progress(ProgressBar);

impl Progress {
    /// `unit` is what is counted, in the plural.
    pub fn new(total: usize, unit: &'static str) -> Self {
        let style = ProgressStyle::with_template("[{bar:40}] {pos}/{len} {msg}, {eta} left");
        let style = style.expect("the template is valid").progress_chars("=> ");
        let bar = ProgressBar::with_draw_target(Some(total as u64), ProgressDrawTarget::hidden());
        let bar = bar.with_style(style).with_message(unit);
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Counts a `result` as soon as it is there, however long it then waits for earlier ones.
    pub fn count<T>(&self, result: T) -> T {
        self.advance();
        result
    }

    pub fn advance(&self) {
        let Self(bar) = self;
        bar.inc(1);
        if bar.is_hidden() && bar.elapsed() > DELAY && Some(bar.position()) < bar.length() {
            // This target hides itself unless standard error is a terminal.
            bar.set_draw_target(ProgressDrawTarget::stderr());
        }
    }

    /// Clears the bar while `print` writes to the terminal.
    pub fn suspend<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }
}
