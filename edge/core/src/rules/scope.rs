//! Holding a URL to a token's `catu` and `paths`.

use crate::base::pattern::{PathPattern, RegexBudget, Work};
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{one_of, quoted};
use crate::base::url::NormalPath;
use crate::config::PathSyntax;
use crate::request::url::Url;
use crate::token::claims::matcher::Matcher;
use crate::token::claims::read::Claims;

pub(super) struct Scope<'a> {
    pub claims: &'a Claims,
    /// The whole token, of which `claims` may be a member of a composite.
    pub token: &'a Claims,
    pub syntax: PathSyntax,
    pub work: &'a Work,
}

/// The last limit that a URL met.
pub(super) enum Cover<'a> {
    Match(&'static str, &'a Matcher),
    Entry(&'a str),
}

impl<'a> Scope<'a> {
    /// `None` where the token limits no URL.
    ///
    /// `catu` and regular expressions compare text, in which `(` and `%28` differ. To the origin they do not, so a path
    /// is covered if it would have been with such characters spelt as the token spells them, or with none escaped.
    pub fn check(&self, url: &Url) -> Result<Option<Cover<'a>>, Refusal> {
        let mut refusal = match self.check_as_spelt(url) {
            Err(refusal) if refusal.reason == Reason::Path => refusal,
            verdict => return verdict,
        };
        let operands = self.claims.catu.iter().filter_map(|(_, matcher)| matcher.operand());
        let written: String = operands.chain(self.regexes(self.claims)).collect();
        let mut spellings = vec![respelt(url.path.as_str(), &written), respelt(url.path.as_str(), "")];
        spellings.dedup();
        let others = spellings.iter().filter(|spelling| *spelling != url.path.as_str());
        for path in others.filter_map(|spelling| NormalPath::parse(spelling).ok()) {
            // A further try comes out of the request's allowance, as a further token would.
            self.work.end_token();
            match self.check_as_spelt(&Url { path, ..url.clone() }) {
                Err(mismatch) if mismatch.reason == Reason::Path => {}
                // A try that could not be made is no mismatch, which a `nor` would take for a pass.
                Err(fault) => refusal = fault,
                covered => return covered,
            }
        }
        Err(refusal)
    }

    pub fn budget(&self) -> Result<RegexBudget, Refusal> {
        RegexBudget::shared_by(self.count_regexes(self.token))
    }

    fn count_regexes(&self, claims: &Claims) -> usize {
        let Claims { catu, cath, .. } = claims;
        let matchers = catu.iter().map(|(_, matcher)| matcher).chain(cath.iter().map(|(_, matcher)| matcher));
        let in_matchers = matchers.filter(|matcher| matches!(matcher, Matcher::Regex(..))).count();
        let in_members: usize = claims.members().map(|member| self.count_regexes(member)).sum();
        self.regexes(claims).count() + in_matchers + in_members
    }

    fn regexes<'c>(&self, claims: &'c Claims) -> impl Iterator<Item = &'c str> + use<'c> {
        let syntax = self.syntax;
        claims.paths.iter().flatten().map(String::as_str).filter(move |entry| syntax.is_regex(entry))
    }

    fn check_as_spelt(&self, url: &Url) -> Result<Option<Cover<'a>>, Refusal> {
        let (budget, path) = (self.budget()?, url.path.as_str());
        let mut cover = None;
        for (component, matcher) in &self.claims.catu {
            let (name, value) = component.of(url);
            if !matcher.holds(value.as_bytes(), budget, self.work)? {
                return Err(Reason::Path.because(format!("expected the {name} to {matcher}, got {}", quoted(value))));
            }
            cover = Some(Cover::Match(name, matcher));
        }
        let Some(entries) = &self.claims.paths else { return Ok(cover) };
        // Entries are alternatives, so a broken one matters only when no other covers the path.
        let mut fault = None;
        for entry in entries {
            let covers = match self.syntax.is_regex(entry) {
                true => budget
                    .compile_from(self.work, entry, path.len(), false)
                    .map(|regex| regex.find(path).is_some_and(|found| found.start() == 0)),
                false => PathPattern::parse_scope(entry).map(|pattern| pattern.covers(&url.path)),
            };
            match covers {
                Ok(true) => return Ok(Some(Cover::Entry(entry))),
                other => fault = fault.or(other.err()),
            }
        }
        Err(fault.unwrap_or_else(|| {
            Reason::Path.because(format!("expected a path under {}, got {}", one_of(entries), quoted(path)))
        }))
    }
}

/// A normal path in which each character that has two spellings is escaped only if `model` has that escape.
fn respelt(path: &str, model: &str) -> String {
    NormalPath::EITHER_SPELLING.chars().fold(path.to_owned(), |path, character| {
        let (plain, escape) = (character.to_string(), format!("%{:02X}", u32::from(character)));
        if model.contains(&escape) { path.replace(&plain, &escape) } else { path.replace(&escape, &plain) }
    })
}

impl std::fmt::Display for Cover<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Match(name, matcher) => write!(formatter, "the {name} must {matcher}"),
            Self::Entry(entry) => write!(formatter, "under {}", quoted(entry)),
        }
    }
}

#[cfg(test)]
mod tests {
    use ciborium::cbor;

    use super::*;
    use crate::base::limits::REQUEST_WORK;
    use crate::config::Carriers;
    use crate::request::stripped::Stripped;

    #[test]
    fn a_path_that_another_spelling_covers_is_never_a_mismatch_however_little_work_is_left() {
        let claims = Claims::read(cbor!({ 312 => { 3 => { 1 => "/a(" } } }).unwrap().into_map().unwrap()).unwrap();
        let url = Stripped::new("https://cdn.example.com/a%28", &Carriers::default()).normalise(None, &[]).unwrap();
        let reason = |left: usize| {
            let work = Work::default();
            work.spend(REQUEST_WORK - left, 1).unwrap();
            let scope = Scope { claims: &claims, token: &claims, syntax: PathSyntax::Prefix, work: &work };
            scope.check(&url).err().map(|refusal| refusal.reason)
        };
        let mut reasons: Vec<_> = (0..100).map(reason).collect();
        reasons.dedup();
        assert_eq!(reasons, [Some(Reason::TooLarge), None]);
    }
}
