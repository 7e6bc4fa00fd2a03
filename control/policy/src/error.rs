//! Errors for people: a cause, where it is, and what to do.

use std::ops::Range;
use std::path::Path;

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub struct Error {
    message: String,
    help: Option<String>,
    place: Option<Box<(NamedSource<String>, Range<usize>)>>,
}

impl Error {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), help: None, place: None }
    }

    /// `cannot <action> <path>: <cause>`.
    pub fn file(action: &str, path: &Path, cause: impl std::fmt::Display) -> Self {
        Self::new(format!("cannot {action} `{}`: {cause}", path.display()))
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Points into a file. Never use it on one that can hold a key, since the lines are printed.
    pub fn at(mut self, path: &Path, text: &str, span: Range<usize>) -> Self {
        self.place = Some(Box::new((NamedSource::new(path.display().to_string(), text.to_owned()), span)));
        self
    }

    pub fn context(mut self, context: impl std::fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }

    /// The cause, the place and the advice on one line.
    pub fn to_line(&self) -> String {
        let place = self.place.as_deref().map(|(source, span)| {
            let line = source.inner().bytes().take(span.start).filter(|&byte| byte == b'\n').count() + 1;
            format!("{}:{line}: ", source.name())
        });
        let help = self.help.as_ref().map(|help| format!(" ({help})"));
        format!("{}{}{}", place.unwrap_or_default(), self.message, help.unwrap_or_default())
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl Diagnostic for Error {
    fn help(&self) -> Option<Box<dyn std::fmt::Display + '_>> {
        self.help.as_ref().map(|help| Box::new(help) as _)
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        self.place.as_deref().map(|(source, _)| source as _)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        self.place.as_deref().map(|(_, span)| Box::new(std::iter::once(LabeledSpan::underline(span.clone()))) as _)
    }
}

impl From<catgate_core::Refusal> for Error {
    fn from(refusal: catgate_core::Refusal) -> Self {
        Self::new(refusal.detail)
    }
}
