//! The one way by which a viewer gets a key: token, title, entitlement, and a record in the audit trail.

use axum::http::StatusCode;
use catgate_core::text::{quoted, to_base64};
use serde_json::{Value, json};
use uuid::Uuid;

use super::content_keys::ContentKeys;
use super::devices::DeviceKey;
use super::trail::Entry;
use crate::base::{ApiError, ApiResult};
use crate::content::{Key, Transaction};
use crate::entitlements::Use;
use crate::store::{Session, StoredKey};
use crate::tokens::Viewer;

pub struct Ask {
    pub kids: Vec<Uuid>,
    pub form: Form,
}

/// How the keys are to be delivered.
pub enum Form {
    ClearKey,
    Hls,
    /// No content key, but the status and length that [`Self::Hls`] would have.
    HlsHead,
    /// No content key, but the key that they will be wrapped in.
    Epoch(DeviceKey),
    Wrapped {
        epoch: i64,
    },
    Lease(DeviceKey),
    /// No content key, but word that a lease still holds.
    CheckIn {
        lease: String,
        device: DeviceKey,
        played: u32,
    },
}

pub enum Answer {
    Json(Value),
    Bytes(Vec<u8>),
}

impl ContentKeys {
    /// A request that could not be read is refused only after its token is judged, like any other.
    pub(crate) fn license(&self, scheme: &'static str, viewer: &Viewer, ask: ApiResult<Ask>) -> ApiResult<Answer> {
        let mut entry = Entry::new(scheme);
        self.grant(viewer, ask, &mut entry).map_err(|refusal| {
            let recorded = self.trail.refused(&self.service, &entry, &refusal);
            // Where both failed, the first has the cause.
            recorded.err().filter(|_| !refusal.status.is_server_error()).unwrap_or(refusal)
        })
    }

    fn grant(&self, viewer: &Viewer, ask: ApiResult<Ask>, entry: &mut Entry) -> ApiResult<Answer> {
        let wanted = ask.as_ref().ok().map(|ask| self.read(|tx| tx.title_asked(ask))).transpose()?.flatten();
        let verdict = self.service.judge(viewer, wanted.as_deref())?;
        entry.note(&verdict);
        let title = verdict.title?;
        let mut session =
            verdict.session.ok_or_else(|| ApiError::unavailable("a token was accepted with no account"))?;
        // A token may name several titles, and a request is for one of them.
        session.title = title;
        let ask = ask?;
        entry.kids = ask.kids.iter().map(Uuid::to_string).collect();
        if let Form::CheckIn { lease, device, played } = &ask.form {
            // By itself, since a refusal undoes the write that it is in.
            self.write(|tx| tx.db.count_plays(lease, &session.account, device.0, *played))?;
        }
        self.write(|tx| {
            let answer = tx.answer(&session, &ask, entry)?;
            self.trail.granted(tx, entry).map(|()| answer)
        })
    }
}

impl Transaction<'_> {
    fn title_asked(&self, Ask { kids, form }: &Ask) -> ApiResult<Option<String>> {
        match (form, kids.first()) {
            (Form::CheckIn { lease, .. }, _) => self.db.title_of_lease(lease),
            (_, Some(kid)) => Ok(self.db.content_key(*kid)?.map(|key| key.info.title)),
            (_, None) => Ok(None),
        }
    }

    fn answer(&self, session: &Session, Ask { kids, form }: &Ask, entry: &mut Entry) -> ApiResult<Answer> {
        let stored: Vec<_> = kids.iter().map(|kid| self.key_for(session, *kid, form)).collect::<ApiResult<_>>()?;
        let wanted = if matches!(form, Form::Lease(_) | Form::CheckIn { .. }) { Use::Offline } else { Use::Streaming };
        if wanted == Use::Offline {
            self.db.lock_account(&session.account)?;
        }
        let entitlement = self.entitlement(&session.account, &session.title, wanted)?;
        entry.product = Some(entitlement.product.id.clone());
        let gives_no_key = stored.is_empty() || matches!(form, Form::HlsHead);
        let until = if gives_no_key { entitlement.ends() } else { self.exercise(&entitlement)? };
        let keys = self.open_keys(stored)?;

        Ok(Answer::Json(match form {
            Form::Hls => return Ok(Answer::Bytes(keys.iter().flat_map(|key| key.bytes).collect())),
            Form::HlsHead => return Ok(Answer::Bytes(vec![0; keys.iter().map(|key| key.bytes.len()).sum()])),
            Form::ClearKey => {
                let jwk = |(kid, key): (&Uuid, &Key)| json!({ "kty": "oct", "kid": to_base64(kid), "k": to_base64(key.bytes) });
                json!({ "keys": kids.iter().zip(&keys).map(jwk).collect::<Value>(), "type": "temporary" })
            }
            Form::Epoch(device) => self.epoch(&session.id, *device)?,
            Form::Wrapped { epoch } => self.wrap(&session.id, *epoch, &keys)?,
            Form::Lease(device) => {
                self.bind_device(&session.id, *device)?;
                let terms = entitlement.product.offline.ok_or_else(|| ApiError::unavailable("no offline terms"))?;
                let lease = self.lease(session, *device, terms, until)?;
                entry.lease = Some(lease.id.clone());
                lease.seal(&keys)?
            }
            Form::CheckIn { lease, device, .. } => {
                let lease = self.check_in(session, lease, *device, until)?;
                entry.lease = Some(lease.id.clone());
                json!(lease)
            }
        }))
    }

    fn key_for(&self, session: &Session, kid: Uuid, form: &Form) -> ApiResult<StoredKey> {
        let unknown = || ApiError::new(StatusCode::NOT_FOUND, "unknown_key", format!("there is no key {kid}"));
        let key = self.db.content_key(kid)?.ok_or_else(unknown)?;
        let title = &key.info.title;
        if *title != session.title {
            // An account that lacks the title needs an offer before it needs another token.
            self.entitlement(&session.account, title, Use::Streaming)?;
            let message = format!("the key is for {}, and the token for {}", quoted(title), quoted(&session.title));
            return Err(ApiError::forbidden("wrong_title", message).with("title", title.as_str()));
        }
        if key.info.sealed_only && matches!(form, Form::ClearKey | Form::Hls | Form::HlsHead) {
            return Err(ApiError::forbidden("sealed_only", "this key is given only sealed to a device"));
        }
        Ok(key)
    }
}
