//! As much of an HLS media playlist as it takes to decode its segments in order.

use std::path::Path;

use catgate_control::{Error, Result, input};

#[derive(Debug, Default, PartialEq)]
pub struct Playlist {
    pub init: Option<String>,
    /// Each segment's decoded path, and its length in seconds.
    pub segments: Vec<(String, f64)>,
}

impl Playlist {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&input::read_text(path)?).map_err(|cause| Error::file("use", path, cause))
    }

    fn parse(text: &str) -> std::result::Result<Self, String> {
        let (mut playlist, mut seconds) = (Self::default(), None);
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            let fault = |fault: &str| Err(format!("line {number} {fault}"));
            match line.split_once(':').unwrap_or((line, "")) {
                ("#EXTINF", value) => {
                    seconds = value.split(',').next().and_then(|seconds| seconds.trim().parse::<f64>().ok());
                }
                ("#EXT-X-MAP", value) => {
                    let init = value.split_once("URI=\"").and_then(|(_, rest)| rest.split('"').next()).map(path_of);
                    if playlist.init.is_some() && playlist.init != init {
                        return fault("changes the init segment: give a playlist with no inserted content");
                    }
                    playlist.init = init;
                }
                ("#EXT-X-STREAM-INF", _) => return fault("names a rendition: give one rendition's own playlist"),
                ("#EXT-X-KEY", value) if !value.contains("METHOD=NONE") => {
                    return fault("says that the segments are encrypted: give a clear copy of the two variants");
                }
                ("#EXT-X-BYTERANGE" | "#EXT-X-I-FRAMES-ONLY", _) => {
                    return fault("gives parts of files, and only whole segments can be compared");
                }
                _ if line.is_empty() || line.starts_with('#') => {}
                _ => match seconds.take().filter(|seconds| seconds.is_finite() && *seconds > 0.0) {
                    Some(seconds) => playlist.segments.push((path_of(line), seconds)),
                    None => return fault("is not a segment with a length before it, as in an HLS playlist"),
                },
            }
        }
        if playlist.segments.is_empty() { Err("it lists no segments".into()) } else { Ok(playlist) }
    }
}

fn path_of(uri: &str) -> String {
    let path = uri.split(['?', '#']).next().unwrap_or_default();
    percent_encoding::percent_decode_str(path).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn segments_keep_their_order_and_length() {
        let text = "#EXTM3U\n#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF:2.002,\nv/s%201.m4s?m=1\n\n#EXTINF:1\ns2.m4s\n";
        let segments = vec![("v/s 1.m4s".into(), 2.002), ("s2.m4s".into(), 1.0)];
        assert_eq!(Playlist::parse(text), Ok(Playlist { init: Some("init.mp4".into()), segments }));
    }

    #[test]
    fn what_cannot_be_compared_is_named() {
        for (text, cause) in [
            ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na.m3u8", "line 2 names a rendition"),
            ("#EXT-X-KEY:METHOD=AES-128,URI=\"k\"", "line 1 says that the segments are encrypted"),
            ("#EXTINF:NaN,\na.ts", "line 2 is not a segment"),
            ("#EXTM3U", "it lists no segments"),
        ] {
            assert!(Playlist::parse(text).unwrap_err().starts_with(cause), "{text}");
        }
    }
}
