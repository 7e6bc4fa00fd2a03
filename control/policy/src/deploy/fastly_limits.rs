//! How large a bundle Fastly's Config Store can deliver.

/// A Config Store value. The limit is in characters, so this is on the safe side.
pub(super) const VALUE_BYTES: usize = 8000;
/// Config Store reads in one request.
const LOOK_UPS: usize = 32;
/// A request may read the entry and every part of two releases. A part can end three bytes early, at a character.
pub(super) const BUNDLE_BYTES: usize = (LOOK_UPS - 1) / 2 * (VALUE_BYTES - 3);
