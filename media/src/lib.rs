//! Pictures: making two variants of a title, encrypting them, and telling from a recording which was served where.

mod cipher;
mod container;
mod decode;
pub mod encrypt;
mod exhibits;
pub mod ffmpeg;
pub mod fingerprint;
mod folder;
mod follow;
pub mod manifest;
pub mod mark;
mod plane;
mod playlist;
pub mod prepare;
mod read;
pub mod reader;
mod sidecar;
mod sources;

pub use exhibits::{Exhibits, jpeg};
pub use follow::{Event, follow};
pub use read::{Marks, read};
pub use sources::{Capture, Hosts, KeysAt, MarkedTitle, Origin, Suspect, Variants, web_url};
