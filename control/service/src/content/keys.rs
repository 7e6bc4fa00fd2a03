//! Content keys. A title's newest is the one to encrypt with, and the older ones are kept for what they encrypted.

use catgate_control::random;
use catgate_core::text::{from_base64, quoted};
use serde::{Serialize, Serializer};
use serde_json::json;
use uuid::Uuid;

use super::master::MasterKeys;
use super::vault::{Transaction, check_name};
use crate::base::{ApiError, ApiResult};
use crate::store::{KeyInfo, StoredKey};

/// The path of an HLS key, up to its id.
pub const HLS_ROUTE: &str = "/license/hls/";

/// As packagers get it. It has no `Debug` form, to keep it out of logs.
#[derive(Serialize, schemars::JsonSchema)]
pub struct Key {
    #[serde(flatten)]
    pub info: KeyInfo,
    #[serde(rename = "key", serialize_with = "as_hex")]
    #[schemars(with = "String", description = "In hex.")]
    pub bytes: [u8; 16],
}

impl Transaction<'_> {
    /// A title's next key. Without `sealed_only`, it is as the last one was.
    pub fn new_key(&self, title: &str, sealed_only: Option<bool>) -> ApiResult<Key> {
        check_name("a title", title)?;
        if title.contains('*') {
            return Err(ApiError::bad_request("a key is for one title, and `*` is only for products"));
        }
        self.db.lock("content keys")?;
        let sealed_only = sealed_only.or(self.db.is_newest_key_sealed_only(title)?).unwrap_or_default();
        let kid = uuid::Builder::from_random_bytes(random()?).into_uuid().to_string();
        let key =
            Key { info: KeyInfo { kid, title: title.into(), created: self.now(), sealed_only }, bytes: random()? };
        self.db.add_content_key(&key.info, &self.master_keys()?.seal(&key.info.context(), &key.bytes)?)?;
        self.audit("content_key_created", json!({ "title": title, "kid": key.info.kid, "sealed_only": sealed_only }))?;
        Ok(key)
    }

    /// One title's or every title's, oldest first.
    pub fn list_keys(&self, title: Option<&str>) -> ApiResult<Vec<KeyInfo>> {
        Ok(self.db.content_keys(title)?.into_iter().map(|key| key.info).collect())
    }

    /// A title's keys, oldest first, for a packager.
    pub fn export_keys(&self, title: &str) -> ApiResult<Vec<Key>> {
        let stored = self.db.content_keys_of(title)?;
        if stored.is_empty() {
            return Err(ApiError::not_found(format!("{} has no content key", quoted(title))));
        }
        self.audit("content_keys_exported", json!({ "title": title, "count": stored.len() }))?;
        self.open_keys(stored)
    }

    /// The key behind each URI of the HLS route, for a trace.
    pub fn export_keys_at(&self, uris: &[String]) -> ApiResult<Vec<[u8; 16]>> {
        let find = |uri: &String| {
            // The URI is not quoted, since it may hold a token.
            let kid = uri.split_once(HLS_ROUTE).and_then(|(_, rest)| parse_kid(rest.split('?').next()?));
            let kid = kid.ok_or_else(|| ApiError::not_found("its keys are not this service's"))?;
            self.db.content_key(kid)?.ok_or_else(|| ApiError::not_found(format!("the service has no key {kid}")))
        };
        let stored: Vec<_> = uris.iter().map(find).collect::<ApiResult<_>>()?;
        let title = stored.first().map(|key| &key.info.title);
        self.audit("content_keys_exported", json!({ "title": title, "count": stored.len() }))?;
        Ok(self.open_keys(stored)?.iter().map(|key| key.bytes).collect())
    }

    pub(crate) fn open_keys(&self, stored: Vec<StoredKey>) -> ApiResult<Vec<Key>> {
        let masters = MasterKeys::read(self.master_keys)?;
        let open = |StoredKey { info, sealed }| Ok(Key { bytes: masters.open(&info.context(), &sealed)?, info });
        stored.into_iter().map(open).collect()
    }
}

/// A key id as a UUID, with or without its hyphens, or as the base64url of EME.
pub fn parse_kid(text: &str) -> Option<Uuid> {
    Uuid::try_parse(text).ok().or_else(|| Uuid::from_slice(&from_base64(text)?).ok())
}

fn as_hex<S: Serializer>(bytes: &[u8; 16], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&hex::encode(bytes))
}
