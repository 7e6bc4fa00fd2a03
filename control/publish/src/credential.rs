//! A secret that opens a store.

use std::path::Path;

use catgate_control::{Error, Result, input};

/// It has no `Debug` or `Display` form, to keep it out of messages.
pub struct Credential(String);

impl Credential {
    /// From `file` if there is one, and otherwise from the environment variable.
    pub fn find(file: Option<&Path>, variable: &str) -> Result<Self> {
        match file {
            Some(file) => Self::read(file),
            None if std::env::var_os(variable).is_some() => Self::from_environment(variable),
            None => Err(unset(variable).help("set it, or name a file with --credential-file")),
        }
    }

    pub fn from_environment(variable: &str) -> Result<Self> {
        let value = std::env::var_os(variable).ok_or_else(|| unset(variable))?;
        Self::new(&value.to_string_lossy()).map_err(|error| error.context(variable))
    }

    pub fn read(file: &Path) -> Result<Self> {
        Self::new(&input::read_text(file)?).map_err(|error| error.context(format!("`{}`", file.display())))
    }

    pub fn new(text: &str) -> Result<Self> {
        match text.trim().trim_matches(['"', '\'']) {
            word if !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic()) => Ok(Self(word.into())),
            _ => Err(Error::new("expected the credential alone, on one line, in ASCII with no spaces")),
        }
    }

    pub(crate) fn reveal(&self) -> &str {
        &self.0
    }
}

fn unset(variable: &str) -> Error {
    Error::new(format!("{variable} is not set"))
}
