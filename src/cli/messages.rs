//! Errors and warnings, on standard error and in colour where that is wanted.

use clap::builder::styling::AnsiColor;
use clif_opt::{render::one_line, text::ReadError};
use std::io::Write;

/// Why a command did not succeed.
#[derive(Debug)]
pub enum Stop {
    /// Bad input or a failed test, which has been reported.
    Failed,
    /// Bad usage that the grammar cannot see. It is yet to be reported.
    Usage(String),
}

impl Stop {
    pub fn usage(text: impl Into<String>) -> Self {
        Self::Usage(text.into())
    }

    pub fn when(failed: bool) -> Result<(), Self> {
        if failed { Err(Self::Failed) } else { Ok(()) }
    }
}

/// Prints `messages`, and fails if one is an error.
pub fn report(messages: impl IntoIterator<Item = Message>) -> Result<(), Stop> {
    let mut failed = false;
    for message in messages {
        message.print();
        failed |= message.is_error;
    }
    Stop::when(failed)
}

#[derive(Clone, Debug)]
pub struct Message {
    pub is_error: bool,
    pub text: String,
    /// A further line, such as the source line at fault.
    detail: Option<String>,
}

impl Message {
    pub fn error(text: impl Into<String>) -> Self {
        Self {
            is_error: true,
            text: text.into(),
            detail: None,
        }
    }

    pub fn warning(text: impl Into<String>) -> Self {
        Self {
            is_error: false,
            ..Self::error(text)
        }
    }

    pub fn with_detail(self, detail: impl Into<String>) -> Self {
        Self {
            detail: Some(detail.into()),
            ..self
        }
    }

    pub fn print(&self) {
        let (label, colour) = match self.is_error {
            true => ("error", AnsiColor::Red),
            false => ("warning", AnsiColor::Yellow),
        };
        let style = colour.on_default().bold();
        let mut text = format!("{style}{label}:{style:#} {}\n", one_line(&self.text));
        if let Some(detail) = &self.detail {
            text += &format!("  {}\n", one_line(detail));
        }
        // There is nowhere left to say that standard error is gone.
        let _ = anstream::stderr().write_all(text.as_bytes());
    }
}

impl From<&ReadError> for Message {
    fn from(error: &ReadError) -> Self {
        let message = Self::error(error.to_string());
        match error.line().zip(error.source_line()) {
            Some((line, text)) => message.with_detail(format!("{line} | {text}")),
            None => message,
        }
    }
}
