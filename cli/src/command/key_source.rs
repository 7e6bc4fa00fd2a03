//! What `keys import` reads.

use std::path::{Path, PathBuf};

use anstream::println;
use catgate_control::keys::{self, Key, KeyRing, SecretForm};
use catgate_control::{Error, Result};
use catgate_publish::Jwks;

use crate::print;

#[derive(clap::Args)]
pub struct Source {
    /// A PEM key or certificate, a JWK, a JWKS, a file that holds only a secret, or the URL of a JWKS
    #[arg(value_name = "FILE|URL")]
    file: PathBuf,
    /// The id that its tokens carry, if there is one key: for CloudFront, the Key-Pair-Id
    #[arg(long)]
    kid: Option<String>,
    /// How the file spells a secret [default: text for secure_link, and otherwise hex if it is that]
    #[arg(long, value_enum, value_name = "FORM")]
    secret: Option<Form>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Form {
    Hex,
    Text,
    Base64,
}

impl Source {
    /// The keys to add to `ring`.
    pub fn keys(self, policy: &Path, ring: &KeyRing, now: i64) -> Result<Vec<Key>> {
        let url = self.file.to_str().filter(|name| name.contains("://"));
        let mut keys = url.map_or_else(|| self.read(ring), |url| Jwks::keys_at(url, policy, ring, now))?;
        match (self.kid, keys.as_mut_slice()) {
            (Some(kid), [key]) => key.kid = kid,
            (Some(_), _) => return Err(Error::new("--kid names one key, and the file has several")),
            (None, _) => {}
        }
        // A provider goes on listing its old keys beside a new one.
        for (held, _) in url.and_then(|_| ring.list(now).ok()).unwrap_or_default() {
            for same in keys.extract_if(.., |key| key.kid == held.kid && key.material == held.material) {
                println!("{} is already in {}", same.kid.escape_debug(), ring.place().display());
            }
        }
        Ok(keys)
    }

    fn read(&self, ring: &KeyRing) -> Result<Vec<Key>> {
        let form = self.secret.map(|form| match form {
            Form::Hex => SecretForm::Hex,
            Form::Text => SecretForm::Text,
            Form::Base64 => SecretForm::Base64,
        });
        let reading = keys::import_as(&self.file, ring.key_use, form)?;
        reading.warnings.iter().for_each(|warning| print::warning(warning));
        Ok(reading.keys)
    }
}
