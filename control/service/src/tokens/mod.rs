//! Minting, refreshing and judging tokens.

mod issue;
mod issued;
mod judge;
mod limits;
mod places;
mod playback;
mod record;
mod request;
mod schema;
mod terms;
mod title;

pub use self::issued::Issued;
pub use self::judge::{Verdict, Viewer};
pub(crate) use self::request::check_id;
pub use self::request::{MintRequest, RefreshRequest};
