//! A JWKS file. Members and keys that we do not understand survive a rewrite.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::jwk::{self, Jwk};
use super::{Key, KeyUse};
use crate::files::Access;
use crate::{Error, Result, input};

pub struct KeySet {
    path: PathBuf,
    others: Jwk,
    pub(super) keys: Vec<Jwk>,
}

impl KeySet {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &input::read_text(path)?)
    }

    /// Takes a JWKS, one JWK, or a list of them.
    pub(super) fn parse(path: &Path, text: &str) -> Result<Self> {
        if text.contains("-----BEGIN") {
            return Err(Error::file("read", path, "it is PEM, and not a JWKS")
                .help("add it to a key set with `catgate keys import`"));
        }
        let (others, keys) = match serde_json::from_str(text)
            .map_err(|cause| Error::file("read", path, format!("invalid JSON: {cause}")))?
        {
            Value::Object(jwk) if jwk.contains_key("kty") => (Jwk::new(), Some(Value::Array(vec![jwk.into()]))),
            Value::Object(mut set) => {
                let keys = set.remove("keys");
                (set, keys)
            }
            list => (Jwk::new(), Some(list)),
        };
        let keys = keys.and_then(|keys| serde_json::from_value(keys).ok());
        let keys = keys.ok_or_else(|| Error::file("read", path, r#"expected a JWKS: {"keys": [{…}]}"#))?;
        Ok(Self { path: path.to_owned(), others, keys })
    }

    /// The keys for one use, and a message for each other key.
    pub(super) fn usable(&self, key_use: KeyUse) -> Result<(Vec<Key>, Vec<String>)> {
        let (mut keys, mut skipped) = (Vec::new(), Vec::new());
        for (index, member) in self.keys.iter().enumerate() {
            match jwk::foreign(member, key_use) {
                Some(why) => skipped.push(format!("{} is not used: {why}", self.describe(index))),
                None => keys.push(jwk::read_for(member, key_use).map_err(|error| error.context(self.describe(index)))?),
            }
        }
        Ok((keys, skipped))
    }

    /// As [`Self::usable`], for a set that goes to the edge: no private halves, and one `kid` each.
    pub fn verifiers(&self, key_use: KeyUse) -> Result<(Vec<Key>, Vec<String>)> {
        let (mut keys, skipped) = self.usable(key_use)?;
        keys.iter_mut().for_each(|key| key.name_if_unnamed(key_use));
        let has_private =
            self.keys.iter().any(|member| member.contains_key("d") && jwk::foreign(member, key_use).is_none());
        for (index, key) in keys.iter().enumerate() {
            let fault = |fault: &str| Error::new(format!("`{}` has {fault}", self.path.display()));
            if has_private {
                let help = "move the file away and run `catgate keys import` on it, which keeps the halves apart";
                return Err(fault("a private key (`d`), which must never reach the edge").help(help));
            }
            if key.kid.is_empty() {
                return Err(fault("a key with no `kid`").help("give it the id that its tokens carry"));
            }
            if keys[..index].iter().any(|earlier| earlier.kid == key.kid) {
                return Err(fault(&format!("two keys called `{}`", key.kid)));
            }
        }
        Ok((keys, skipped))
    }

    /// As [`Self::verifiers`], and leaves only the keys for other uses.
    pub fn take(&mut self, key_use: KeyUse) -> Result<Vec<Key>> {
        let (keys, _) = self.verifiers(key_use)?;
        self.keys.retain(|member| jwk::foreign(member, key_use).is_some());
        Ok(keys)
    }

    /// The keys for one use in a set of the edge's own. That set is ours, so a key with no known use is a mistake.
    pub fn edge_keys(&self, key_use: KeyUse) -> Result<Vec<Key>> {
        let is_unused = |key| {
            [KeyUse::Watermark, KeyUse::Renewal, KeyUse::Pattern]
                .iter()
                .all(|&key_use| jwk::foreign(key, key_use).is_some())
        };
        match self.keys.iter().position(is_unused) {
            Some(index) => Err(Error::new(format!(
                "{} must have `kty` oct, and `use` watermark, renewal or enc",
                self.describe(index)
            ))),
            None => Ok(self.verifiers(key_use)?.0),
        }
    }

    pub(super) fn written(&self) -> (String, Access) {
        let has_secret = self.keys.iter().any(|key| key.contains_key("k") || key.contains_key("d"));
        let mut set = self.others.clone();
        set.insert("keys".into(), self.keys.iter().cloned().map(Value::Object).collect());
        (format!("{:#}\n", Value::Object(set)), if has_secret { Access::OwnerOnly } else { Access::Public })
    }

    fn describe(&self, index: usize) -> String {
        let name = jwk::text(&self.keys[index], "kid").map_or((index + 1).to_string(), catgate_core::text::quoted);
        format!("key {name} in `{}`", self.path.display())
    }
}
