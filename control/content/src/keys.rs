//! Content keys. A title's newest is the one to encrypt with, and the older ones are kept for what they encrypted.

use catgate_control::random;
use catgate_core::text::{from_base64, quoted};
use catgate_service::{ApiError, ApiResult};
use rusqlite::Row;
use serde::{Serialize, Serializer};
use serde_json::json;
use uuid::Uuid;

use crate::HLS_ROUTE;
use crate::master::{MasterKeys, Sealed};
use crate::store::{Store, check_name};

pub(crate) const COLUMNS: &str = "kid, title, created, sealed_only, master, secret";

/// A key without its secret.
#[derive(Clone, Debug, Serialize)]
pub struct KeyInfo {
    /// A UUID.
    pub kid: String,
    pub title: String,
    pub created: i64,
    /// Viewers get it only sealed to a device, and never by ClearKey or HLS.
    pub sealed_only: bool,
}

/// As packagers get it. It has no `Debug` form, to keep it out of logs.
#[derive(Serialize)]
pub struct Key {
    #[serde(flatten)]
    pub info: KeyInfo,
    #[serde(rename = "key", serialize_with = "as_hex")]
    pub bytes: [u8; 16],
}

pub(crate) struct StoredKey {
    pub info: KeyInfo,
    pub sealed: Sealed,
}

impl Store<'_> {
    /// A title's next key. Without `sealed_only`, it is as the last one was.
    pub fn new_key(&self, title: &str, sealed_only: Option<bool>) -> ApiResult<Key> {
        check_name("a title", title)?;
        if title.contains('*') {
            return Err(ApiError::bad_request("a key is for one title, and `*` is only for products"));
        }
        let newest = "SELECT sealed_only FROM content_keys WHERE title = ? ORDER BY number DESC LIMIT 1";
        let sealed_only = sealed_only.or(self.rows(newest, [title], |row| row.get(0))?.pop()).unwrap_or_default();
        let kid = uuid::Builder::from_random_bytes(random()?).into_uuid().to_string();
        let key =
            Key { info: KeyInfo { kid, title: title.into(), created: self.now(), sealed_only }, bytes: random()? };
        let Sealed { master, bytes } = self.master_keys()?.seal(&key.info.context(), &key.bytes)?;
        self.execute(
            &format!("INSERT INTO content_keys ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)"),
            (&key.info.kid, title, key.info.created, sealed_only, master, bytes),
        )?;
        self.audit("content_key_created", json!({ "title": title, "kid": key.info.kid, "sealed_only": sealed_only }))?;
        Ok(key)
    }

    /// One title's or every title's, oldest first.
    pub fn list_keys(&self, title: Option<&str>) -> ApiResult<Vec<KeyInfo>> {
        let sql = format!("SELECT {COLUMNS} FROM content_keys WHERE ?1 IS NULL OR title = ?1 ORDER BY title, number");
        self.rows(&sql, [title], |row| Ok(StoredKey::read(row)?.info))
    }

    /// A title's keys, oldest first, for a packager.
    pub fn export_keys(&self, title: &str) -> ApiResult<Vec<Key>> {
        let sql = format!("SELECT {COLUMNS} FROM content_keys WHERE title = ? ORDER BY number");
        let stored = self.rows(&sql, [title], StoredKey::read)?;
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
            self.find_key(kid)?.ok_or_else(|| ApiError::not_found(format!("the service has no key {kid}")))
        };
        let stored: Vec<_> = uris.iter().map(find).collect::<ApiResult<_>>()?;
        let title = stored.first().map(|key| &key.info.title);
        self.audit("content_keys_exported", json!({ "title": title, "count": stored.len() }))?;
        Ok(self.open_keys(stored)?.iter().map(|key| key.bytes).collect())
    }

    pub(crate) fn has_key(&self, title: &str) -> ApiResult<bool> {
        Ok(!self.rows("SELECT 1 FROM content_keys WHERE title = ? LIMIT 1", [title], |_| Ok(()))?.is_empty())
    }

    pub(crate) fn find_key(&self, kid: Uuid) -> ApiResult<Option<StoredKey>> {
        let sql = format!("SELECT {COLUMNS} FROM content_keys WHERE kid = ?");
        Ok(self.rows(&sql, [kid.to_string()], StoredKey::read)?.pop())
    }

    pub(crate) fn open_keys(&self, stored: Vec<StoredKey>) -> ApiResult<Vec<Key>> {
        let masters = MasterKeys::read(self.master_keys)?;
        let open = |StoredKey { info, sealed }| Ok(Key { bytes: masters.open(&info.context(), &sealed)?, info });
        stored.into_iter().map(open).collect()
    }
}

impl KeyInfo {
    /// So that a row which is moved to another id or title does not open.
    pub(crate) fn context(&self) -> String {
        format!("catgate content key v1 {} {}", self.kid, self.title)
    }
}

impl StoredKey {
    pub fn read(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self {
            info: KeyInfo { kid: row.get(0)?, title: row.get(1)?, created: row.get(2)?, sealed_only: row.get(3)? },
            sealed: Sealed { master: row.get(4)?, bytes: row.get(5)? },
        })
    }
}

/// A key id as a UUID, with or without its hyphens, or as the base64url of EME.
pub fn parse_kid(text: &str) -> Option<Uuid> {
    Uuid::try_parse(text).ok().or_else(|| Uuid::from_slice(&from_base64(text)?).ok())
}

fn as_hex<S: Serializer>(bytes: &[u8; 16], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&hex::encode(bytes))
}
