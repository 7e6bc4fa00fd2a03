//! The `[revocation]` table.

use catgate_core::geo::Fallback;
use catgate_core::revocation::Settings;
use serde::Deserialize;
use toml::Spanned;

use super::compile::Compiler;
use super::file::Text;
use crate::Result;
use crate::revocation::Feed;

const DEFAULT_FILE: &str = "revocations.jsonl";
const DEFAULT_MAX_AGE: u32 = 300;
/// Stores take up to half a minute to deliver, and the publisher needs time to try again.
const LEAST_MAX_AGE: u32 = 60;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Revocation {
    file: Option<Text>,
    max_age: Option<Spanned<u32>>,
    on_stale: Option<Fallback>,
}

impl Compiler<'_> {
    /// The journal is not read here: it is large, and changes far more often than the policy.
    pub(super) fn revocation(&self) -> Result<(Settings, Feed)> {
        let written = &self.file.settings.revocation;
        let max_age = match &written.max_age {
            Some(never) if *never.get_ref() == 0 => None,
            given => Some(self.number(given, DEFAULT_MAX_AGE, LEAST_MAX_AGE..=u32::MAX)?),
        };
        let file = self.file.resolve(written.file.as_ref().map_or(DEFAULT_FILE, |name| name.get_ref()));
        if let Some(name) = written.file.as_ref().filter(|_| file.is_dir()) {
            return Err(self.file.mistake(name, "expected a file, and this is a folder"));
        }
        let on_stale = written.on_stale.unwrap_or(Settings::default().on_stale);
        Ok((Settings { on_stale }, Feed { file, max_age }))
    }
}
