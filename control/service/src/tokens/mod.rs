//! Minting, refreshing and judging tokens.

mod issue;
mod judge;
mod limits;
mod places;
mod playback;
mod request;

pub use self::issue::Issued;
pub use self::judge::{Verdict, Viewer};
pub(crate) use self::request::check_id;
pub use self::request::{MintRequest, RefreshRequest};
