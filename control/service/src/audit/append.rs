//! Adding records. On a shared database they wait unchained, so that no writer waits for another.

use serde_json::Value;

use super::keys;
use super::record::{Event, hash, whose};
use crate::base::ApiResult;
use crate::store::{Database, Head, Tables};

/// Held by whoever chains, or makes or deletes a key of the trail.
const CHAIN_LOCK: &str = "audit chain";
const MOST_CHAINED_AT_ONCE: u32 = 1000;

/// Adds a record, inside a write. `details` is a JSON object, with no token or key in it; its nulls are left out.
///
/// Queries can pick by the members `account`, `session` and `title`. A name must come only with `account`, and an
/// address as `ip`, or erasure and retention will miss them.
pub fn append(db: &Tables, now_ms: i64, kind: &str, details: Value) -> ApiResult<()> {
    let event = Event::new(now_ms, kind, details)?;
    if !db.is_shared() {
        return chain(db, vec![event]);
    }
    db.add_pending_audit(event.ms, &event.kind, &Value::Object(event.details).to_string())
}

/// Returns once every record that was acknowledged before the call is in the chain.
pub(crate) fn settle(database: &Database) -> ApiResult<()> {
    drain(database, |db| db.lock(CHAIN_LOCK).map(|()| true))
}

/// The same, unless another replica is at it.
pub(crate) fn keep_up(database: &Database) -> ApiResult<()> {
    drain(database, |db| db.try_lock(CHAIN_LOCK))
}

/// The same inside a write, which holds the chain's lock from then on.
pub(crate) fn chain_all_pending(db: &Tables) -> ApiResult<()> {
    db.lock(CHAIN_LOCK)?;
    let Some(newest) = db.newest_pending_audit()? else { return Ok(()) };
    while chain_pending(db, newest)? {}
    Ok(())
}

fn drain(database: &Database, lock: impl Fn(&Tables) -> ApiResult<bool>) -> ApiResult<()> {
    // Later ones are left, or this would never end under load.
    let Some(newest) = database.read(|db| db.newest_pending_audit())? else { return Ok(()) };
    while database.write(|db| Ok(lock(db)? && chain_pending(db, newest)?))? {}
    Ok(())
}

/// Whether there may be more.
fn chain_pending(db: &Tables, newest: i64) -> ApiResult<bool> {
    let pending = db.take_pending_audit(newest, MOST_CHAINED_AT_ONCE)?;
    let is_full = pending.len() == MOST_CHAINED_AT_ONCE as usize;
    let event = |(ms, kind, details): (i64, String, String)| {
        // A row that someone has damaged is recorded as such, and must not stop the rest.
        let details = serde_json::from_str(&details).ok().filter(Value::is_object);
        Event::new(ms, &kind, details.unwrap_or_else(|| serde_json::json!({ "damaged": true })))
    };
    chain(db, pending.into_iter().map(event).collect::<ApiResult<_>>()?).map(|()| is_full)
}

fn chain(db: &Tables, events: Vec<Event>) -> ApiResult<()> {
    let owners: Vec<_> =
        events.iter().map(|event| [whose(&event.details).map(keys::owner), event.day_key_id()]).collect();
    let keys = keys::for_sealing(db, owners.iter().flatten().flatten().cloned().collect())?;
    let mut head = db.audit_head()?;
    for (event, owners) in events.into_iter().zip(owners) {
        let [account, day] = owners.map(|owner| keys.get(&owner?));
        let record = event.into_record(&head, account, day)?;
        head = Head { seq: head.seq + 1, hash: hash(&record) };
        db.add_audit(head.seq, &record, &head.hash)?;
    }
    Ok(())
}
