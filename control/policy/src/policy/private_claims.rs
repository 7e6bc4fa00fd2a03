//! An issuer's `claim_labels`, and its decryption keys.

use catgate_core::config::{self, ClaimLabels, Key};
use catgate_core::token::label;

use super::compiler::Compiler;
use super::either::Either;
use super::settings::Issuer;
use crate::Result;

/// As in Akamai's EdgeWorkers module.
const AKAMAI: ClaimLabels = ClaimLabels { or: Some(41), nor: Some(42), and: Some(43), enc: Some(44), crit: Some(45) };

impl Compiler<'_> {
    pub fn claim_labels(&self, issuer: &Issuer) -> Result<ClaimLabels> {
        let Some(written) = &issuer.claim_labels else { return Ok(ClaimLabels::default()) };
        let labels = match written.get_ref() {
            Either::Short(name) if name == "akamai" => AKAMAI,
            Either::Short(_) => {
                return Err(self
                    .file
                    .mistake(written, "expected \"akamai\", or a table such as { or = 324, nor = 325 }"));
            }
            Either::Long(labels) => *labels,
        };
        for (name, number) in labels.named() {
            let owner = label::name_of(&number.into()).or(label::private_name_of(&number.into(), &labels));
            if let Some(owner) = owner.filter(|&owner| owner != name) {
                return Err(self.file.mistake(written, format!("`{name}` cannot be {number}, which is `{owner}`")));
            }
        }
        Ok(labels)
    }

    /// A key under a second id would outlive its own revocation, and one that also signs would let its holders mint.
    pub fn check_decryption_keys(&self, issuers: &[config::Issuer]) -> Result<()> {
        let all = || issuers.iter().flat_map(|issuer| issuer.keys.iter().chain(&issuer.decryption_keys));
        for (issuer, written) in issuers.iter().zip(&self.file.settings.issuer) {
            if issuer.unsigned_encrypted && issuer.decryption_keys.is_empty() {
                let error = self.file.mistake(&written.keys, "`unsigned_encrypted` needs a decryption key here");
                return Err(error.help("make one with `catgate keys new --use decrypt`"));
            }
            for key in &issuer.decryption_keys {
                let is_twin = |other: &&Key| {
                    !std::ptr::eq(*other, key) && (other.kid == key.kid || other.material == key.material)
                };
                if let Some(twin) = all().find(is_twin) {
                    let shared = if twin.kid == key.kid { "id" } else { "secret" };
                    let message = format!("decryption key `{}` has the same {shared} as key `{}`", key.kid, twin.kid);
                    return Err(self.file.mistake(&written.keys, message).help("give each key its own"));
                }
            }
        }
        Ok(())
    }
}
