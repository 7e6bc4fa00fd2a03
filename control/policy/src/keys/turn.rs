//! Rotation by way of a standby key, which edges already accept on the day that it is needed.

use super::jwk::{self, Jwk};
use super::{Key, KeyRing, KeySet};
use crate::Result;

/// Our own JWK member. Other readers ignore it.
const STANDBY: &str = "standby";

/// Changes to a key set that are written all at once.
#[derive(Default)]
pub struct Turn {
    /// A standby that becomes the current key.
    pub promote: Option<String>,
    /// Keys that stop working at a time, unless they stop sooner already.
    pub end: Vec<(String, i64)>,
    pub remove: Vec<String>,
    pub new_standby: Option<Key>,
}

impl Turn {
    pub fn is_empty(&self) -> bool {
        self.promote.is_none() && self.end.is_empty() && self.remove.is_empty() && self.new_standby.is_none()
    }
}

impl KeyRing {
    pub fn turn(&self, turn: Turn, now: i64) -> Result<()> {
        let edit = |set: &mut KeySet| {
            let is = |member: &Jwk, kid: &str| {
                jwk::text(member, "kid") == Some(kid) && jwk::foreign(member, self.key_use).is_none()
            };
            set.keys.retain(|member| !turn.remove.iter().any(|kid| is(member, kid)));
            for member in &mut set.keys {
                if turn.promote.as_ref().is_some_and(|kid| is(member, kid)) {
                    member.remove(STANDBY);
                    member.insert("nbf".into(), now.into());
                }
                if let Some(&(_, end)) = turn.end.iter().find(|(kid, _)| is(member, kid)) {
                    let exp = jwk::read_for(member, self.key_use)?.exp.map_or(end, |exp| exp.min(end));
                    member.insert("exp".into(), exp.into());
                }
            }
            Ok(())
        };
        let mark = |member: &mut Jwk| drop(member.insert(STANDBY.into(), true.into()));
        self.exclusively(|| self.update(turn.new_standby.into_iter().collect(), now, edit, mark)).map(drop)
    }
}

impl KeySet {
    pub(super) fn is_standby(&self, kid: &str) -> bool {
        self.keys
            .iter()
            .any(|member| jwk::text(member, "kid") == Some(kid) && member.get(STANDBY) == Some(&true.into()))
    }
}
