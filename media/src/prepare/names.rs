//! What a title's files are called, and the route that serves them.

use sha2::{Digest, Sha256};

/// The table that marks a route of titles with numbered segments.
pub const POLICY_LINES: &str = r#"[route.watermark]
segments = "seg_{number}.m4s"
a = "{dir}/a/{file}"
b = "{dir}/b/{file}"
unmarked = ["*.m3u8", "*.mpd", "init.mp4"]"#;

pub(super) const VARIANTS: [&str; 2] = ["a", "b"];
pub(super) const INIT: &str = "init.mp4";
pub(super) const SINGLE_FILE: &str = "media.mp4";
pub(super) const SOUND_FOLDER: &str = "audio/";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Names {
    /// A file for each segment, with its position in its name.
    #[default]
    Numbered,
    /// A file for each rendition, which players take in byte ranges.
    SingleFile,
    /// A file for each segment, with a name that cannot be guessed.
    Hashed,
}

impl Names {
    /// The `[route.watermark]` table for such titles.
    pub fn policy_lines(self) -> String {
        let segments = match self {
            Self::Numbered => return POLICY_LINES.into(),
            Self::SingleFile => SINGLE_FILE,
            Self::Hashed => "*.m4s",
        };
        let lines = POLICY_LINES.replace("\"seg_{number}.m4s\"", &format!("\"{segments}\"\nsidecar = true"));
        lines.replace("\"init.mp4\"", &format!("\"{INIT}\", \"{SOUND_FOLDER}\""))
    }

    pub(super) fn of_segment(self, salt: &[u8], folder: &str, number: u64) -> String {
        match self {
            Self::Numbered => format!("seg_{number}.m4s"),
            Self::SingleFile => SINGLE_FILE.into(),
            Self::Hashed => {
                let digest = Sha256::new().chain_update(salt).chain_update(number.to_be_bytes()).chain_update(folder);
                format!("{}.m4s", hex::encode(&digest.finalize()[..12]))
            }
        }
    }
}
