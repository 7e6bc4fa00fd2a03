//! Limits on an account's streams and devices. `docs/reference/stream-limits.md` has the rules.
//!
//! A stream is a playback session, and it holds a slot for as long as the edge would take one of its tokens. So the
//! only ways to free a slot are to let the tokens expire, or to revoke them.

mod claim;
mod devices;
mod ending;
mod household;
mod manage;
mod slots;

pub(crate) use self::claim::{Claim, Start};
pub(crate) use self::household::ended;
pub use self::manage::{DeviceList, StreamList};
pub(crate) use self::slots::{Granted, count_left, take_slot};
