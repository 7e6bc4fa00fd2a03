//! Pictures: making two variants of a title, encrypting them, and telling from a recording which was served where.

mod align;
mod cipher;
mod compare;
pub mod encrypt;
pub mod ffmpeg;
mod folder;
pub mod mark;
mod plane;
mod playlist;
pub mod prepare;
mod read;
pub mod reader;
mod variants;

pub use playlist::attribute;
pub use read::{Marks, read};
pub use variants::{MarkedTitle, Variants};
