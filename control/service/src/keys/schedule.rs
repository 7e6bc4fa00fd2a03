//! When keys change, and which one signs. Nothing here reads or writes.

use catgate_control::keys::{Key, Status, Turn};
use catgate_control::mint::DEFAULT_LIFETIME;
use catgate_control::{Result, random, time};
use catgate_core::config::Algorithm;

use crate::base::Settings;
use crate::state::Held;

/// The key for a token that is to last until `until`. One that edges may lack signs only if no other can.
pub(super) fn signer(keys: &mut [Held], now: i64, until: i64) -> Option<&mut Held> {
    keys.iter_mut().filter(|held| held.signs(now)).max_by_key(|held| {
        (held.history.is_ready && held.lasts_until(now + DEFAULT_LIFETIME), held.lasts_until(until), held.key.nbf)
    })
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rotate {
    Now,
    WhenDue,
    /// Edges get no new bundle from a broken policy.
    OnlyIfNoKeySigns,
}

/// The next changes to `keys`, which come oldest first. The edge can renew a token for `renewable_for` seconds.
pub(super) fn plan(keys: &[Held], settings: &Settings, renewable_for: i64, rotate: Rotate, now: i64) -> Result<Turn> {
    let gone = keys.iter().filter(|held| held.is_withdrawn || (held.can_sign && held.status == Status::Retired));
    let mut turn = Turn { remove: gone.map(|held| held.key.kid.clone()).collect(), ..Turn::default() };

    let (current, next) = (keys.iter().rfind(|held| held.signs(now)), keys.iter().find(|held| held.is_next()));
    let is_due = |current: &Held| {
        let has_successor = keys.iter().any(|held| held.is_usable() && held.status == Status::Pending);
        (settings.rotate_every > 0 && now >= current.in_use_since() + settings.rotate_every)
            || !(current.lasts_until(now + settings.overlap + 1) || has_successor)
    };
    let promoted = next.filter(|next| match (current, rotate) {
        (None, _) => true,
        (Some(_), Rotate::Now) => next.history.is_ready,
        (Some(current), Rotate::WhenDue) => next.history.is_ready && is_due(current),
        (Some(_), Rotate::OnlyIfNoKeySigns) => false,
    });
    if let Some(next) = promoted {
        turn.promote = Some(next.key.kid.clone());
        let end = now + settings.overlap.max(renewable_for);
        let outgoing = keys.iter().filter(|held| held.signs(now));
        turn.end = outgoing.map(|held| (held.key.kid.clone(), end.max(held.history.needed_until))).collect();
    }
    if next.is_none() || promoted.is_some() {
        let ours = keys.iter().rfind(|held| held.can_sign);
        turn.new_standby = Some(generate(ours.map_or(Algorithm::Es256, |held| held.key.material.algorithm()), now)?);
    }
    Ok(turn)
}

/// Its id is partly random, so that it is never that of a key that was withdrawn.
pub(super) fn generate(algorithm: Algorithm, now: i64) -> Result<Key> {
    let date: String = time::show(now).chars().take("2026-02-01".len()).collect();
    Key::generate(&format!("cat-key-{date}-{}", hex::encode(random::<4>()?)), algorithm)
}
