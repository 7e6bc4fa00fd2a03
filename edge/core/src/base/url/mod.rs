//! Sites, paths and their spellings, whoever wrote them.

mod path;
mod redact;
mod site;
mod spelling;

pub use path::NormalPath;
pub(crate) use path::{decode_segment, dots, resolve_dots};
pub(crate) use redact::{PACKED, SHORTEST_TOKEN, redact};
pub use site::{Site, UrlParts};
pub(crate) use spelling::{RESERVED, bad_request, decode, with_query, without};
