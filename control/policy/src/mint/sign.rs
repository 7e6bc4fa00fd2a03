//! Signing a token in its encoding.

use catgate_core::pattern::RegexBudget;
use catgate_core::token::{Encoding, UnverifiedToken};

use super::spec::{Scope, TokenSpec};
use super::{cwt, jws};
use crate::keys::Key;
use crate::{Error, Result};

impl TokenSpec {
    /// Signs the token, unless the edge could not read it.
    pub fn mint(&self, key: &Key) -> Result<String> {
        if self.nbf.zip(self.exp).is_some_and(|(nbf, exp)| exp <= nbf) {
            return Err(Error::new("the token would expire before it starts"));
        }
        if self.host.as_ref().is_some_and(|host| host.contains('/') || (host.contains(':') && !host.ends_with(']'))) {
            return Err(Error::new("expected a host name alone, with no scheme, port or path"));
        }
        if self.encoding == Encoding::Jws {
            RegexBudget::shared_by(self.scopes()?.iter().filter(|scope| matches!(scope, Scope::Regex(_))).count())?;
        }
        let token = self.danger_mint_unchecked(key)?;
        UnverifiedToken::parse(&token)?.check_claims(&self.claim_labels)?;
        Ok(token)
    }

    /// Signs whatever the claims are, for testing refusals.
    pub fn danger_mint_unchecked(&self, key: &Key) -> Result<String> {
        match self.encoding {
            Encoding::Cwt => cwt::mint(self, key),
            Encoding::Jws => jws::mint(self, key),
        }
    }
}
