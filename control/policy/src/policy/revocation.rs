//! The `[revocation]` table, and the rest of what revoking needs from the policy's file.

use std::path::Path;

use catgate_core::config::{Renewal, Requirement, RevocationSettings};
use toml::Spanned;

use super::compiler::{DEFAULT_CLOCK_SKEW, DEFAULT_MAX_LIFETIME};
use super::file::PolicyFile;
use super::settings::{Issuer, Revocation};
use crate::revocation::{Feed, IssuerTerms};
use crate::{Result, input, shared};

const DEFAULT_FILE: &str = "revocations.jsonl";
const DEFAULT_MAX_AGE: u32 = 300;
/// Stores take up to half a minute to deliver, and the publisher needs time to try again.
const LEAST_MAX_AGE: u32 = 60;

impl PolicyFile {
    /// The journal is not read here: it is large, and changes far more often than the policy.
    pub fn feed(&self) -> Result<Feed> {
        let (settings, written) = (&self.settings, &self.settings.revocation);
        if let Some(age) = written.max_age.as_ref().filter(|age| (1..LEAST_MAX_AGE).contains(age.get_ref())) {
            return Err(self.mistake(age, format!("expected a number from {LEAST_MAX_AGE} to {}", u32::MAX)));
        }
        let file = self.resolve(written.file.as_ref().map_or(DEFAULT_FILE, |name| name.get_ref()));
        if let Some(name) = written.file.as_ref().filter(|_| file.is_dir()) {
            return Err(self.mistake(name, "expected a file, and this is a folder"));
        }
        let ceiling = settings.renewal.as_ref().and_then(|renewal| renewal.get_ref().ceiling.as_ref());
        let longest = settings.issuer.iter().map(max_lifetime).max().unwrap_or_default();
        Ok(Feed {
            file,
            shared: self.shared.clone(),
            max_age: Some(or_default(written.max_age.as_ref(), DEFAULT_MAX_AGE)).filter(|&age| age > 0),
            on_stale: written.on_stale.unwrap_or(RevocationSettings::default().on_stale),
            renewable_for: or_default(ceiling, Renewal::default().ceiling).min(longest),
            issuers: settings.issuer.iter().map(|issuer| self.terms_of(issuer)).collect(),
        })
    }

    fn terms_of(&self, issuer: &Issuer) -> IssuerTerms {
        let must_expire = issuer.require.as_ref().is_none_or(|required| required.contains(&Requirement::Exp));
        IssuerTerms {
            ring: self.key_ring_of(issuer),
            max_lifetime: must_expire.then(|| max_lifetime(issuer)),
            clock_skew: or_default(issuer.clock_skew.as_ref(), DEFAULT_CLOCK_SKEW),
        }
    }
}

impl Feed {
    /// Reads none of the files that the policy names.
    pub fn load(policy: &Path) -> Result<Self> {
        PolicyFile::read(policy)?.feed()
    }

    /// For whoever adds to the journal, and so needs no more of a broken policy than where the journal is.
    pub fn load_or_salvage(policy: &Path) -> Result<Self> {
        Self::load(policy).or_else(|error| {
            let name = input::read_text(policy).ok().and_then(|text| journal_named_in(&text)).ok_or(error)?;
            Ok(Self {
                file: policy.with_file_name("").join(name),
                shared: shared::of(policy),
                max_age: None,
                on_stale: RevocationSettings::default().on_stale,
                renewable_for: u32::MAX,
                issuers: Vec::new(),
            })
        })
    }
}

/// The journal of a policy that does not parse, unless the broken part may be the one that names it.
fn journal_named_in(text: &str) -> Option<String> {
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.starts_with('#')).collect();
    lines.iter().find(|line| line.starts_with("version"))?;
    let Some(start) = lines.iter().position(|line| line.starts_with("[revocation]")) else {
        return (!lines.iter().any(|line| line.contains("[revo") || line.contains("revocation")))
            .then(|| DEFAULT_FILE.into());
    };
    let table: Vec<_> = lines[start + 1..].iter().copied().take_while(|line| !line.starts_with('[')).collect();
    let written: Revocation = toml::from_str(&table.join("\n")).ok()?;
    Some(written.file.map_or(DEFAULT_FILE.into(), Spanned::into_inner))
}

fn max_lifetime(issuer: &Issuer) -> u32 {
    or_default(issuer.max_lifetime.as_ref(), DEFAULT_MAX_LIFETIME)
}

fn or_default(given: Option<&Spanned<u32>>, default: u32) -> u32 {
    given.map_or(default, |number| *number.get_ref())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_broken_policy_gives_its_journal_only_where_that_is_plain() {
        for (rest, expected) in [
            ("cdn_", Some(DEFAULT_FILE)),
            ("oops\n[revocation]\nfile = 'r.jsonl'\n[[route", Some("r.jsonl")),
            ("oops\n[revocation]\nmax_age = 0", Some(DEFAULT_FILE)),
            ("[revocation]\nfile = 'r.js", None),
            ("[revocation]\nfiel = 'r.jsonl'", None),
            ("revocation.file = 'r.jsonl'\noops", None),
            ("[revoc", None),
        ] {
            assert_eq!(journal_named_in(&format!("version = 1\n{rest}")).as_deref(), expected, "{rest}");
        }
        assert_eq!(journal_named_in("{}"), None);
    }
}
