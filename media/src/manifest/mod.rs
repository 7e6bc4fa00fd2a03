//! Reading a manifest for the files that a player would ask for.

mod dash;
mod hls;
mod listing;
mod sidx;
mod timeline;
mod xml;

pub use listing::{Listing, Protection, Reading, Reference, Rendition, Role, Track, Variables};
pub(crate) use sidx::indexed;
pub use sidx::subsegments;

/// Whether a file that starts like this is a manifest, and not media.
pub(crate) fn is_manifest(start: &[u8]) -> bool {
    let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start).trim_ascii_start();
    start.starts_with(b"#EXTM3U") || start.starts_with(b"<")
}

/// The error says what is wrong, and quotes nothing from the manifest.
pub fn read(body: &[u8], reading: &Reading) -> Result<Listing, String> {
    let text = String::from_utf8_lossy(body);
    match text.trim_start_matches('\u{feff}').trim_start() {
        text if text.starts_with("#EXTM3U") => hls::read(text, reading),
        text if text.starts_with('<') => dash::read(&xml::parse(text)?, reading),
        _ => Err("it starts as neither an HLS playlist nor a DASH manifest".into()),
    }
}
