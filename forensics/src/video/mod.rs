//! Pictures: making two variants of a title, and telling from a recording which was served where.

mod align;
mod compare;
pub mod ffmpeg;
mod playlist;
pub mod prepare;
mod read;
mod variants;

pub use read::read;
pub use variants::Variants;
