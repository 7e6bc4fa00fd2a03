//! As much of an HLS media playlist as it takes to decode its segments in order.

use std::path::Path;

use catgate_control::{Error, Result, input};

#[derive(Debug, Default, PartialEq)]
pub struct Playlist {
    pub init: Option<Entry>,
    /// Each segment, and its length in seconds.
    pub segments: Vec<(Entry, f64)>,
    /// The media sequence number of the first segment.
    pub first_number: u64,
}

/// A file that a playlist names.
#[derive(Debug, PartialEq)]
pub struct Entry {
    /// Decoded, and without any query.
    pub path: String,
    pub lock: Option<Lock>,
}

/// How a file is encrypted with AES-128.
#[derive(Clone, Debug, PartialEq)]
pub struct Lock {
    pub uri: String,
    pub iv: u128,
}

impl Playlist {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&input::read_text(path)?).map_err(|cause| Error::file("use", path, cause))
    }

    pub fn parse(text: &str) -> std::result::Result<Self, String> {
        let (mut playlist, mut seconds) = (Self::default(), None);
        // The URI and any IV of the key in force.
        let mut key: Option<(&str, Option<u128>)> = None;
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            let fault = |fault: &str| Err(format!("line {number} {fault}"));
            let sequence = u128::from(playlist.first_number) + playlist.segments.len() as u128;
            let lock = key.map(|(uri, iv)| Lock { uri: uri.into(), iv: iv.unwrap_or(sequence) });
            match line.split_once(':').unwrap_or((line, "")) {
                ("#EXTINF", value) => {
                    seconds = value.split(',').next().and_then(|seconds| seconds.trim().parse::<f64>().ok());
                }
                ("#EXT-X-MEDIA-SEQUENCE", value) => match value.trim().parse() {
                    Ok(first) if playlist.segments.is_empty() => playlist.first_number = first,
                    _ => return fault("is not a sequence number before the first segment"),
                },
                ("#EXT-X-MAP", list) => {
                    let init = attribute(list, "URI").map(|uri| Entry { path: path_of(uri), lock });
                    if playlist.init.is_some() && playlist.init != init {
                        return fault("changes the init segment: give a playlist with no inserted content");
                    }
                    playlist.init = init;
                }
                ("#EXT-X-STREAM-INF", _) => return fault("names a rendition: give one rendition's own playlist"),
                ("#EXT-X-KEY", list) => {
                    let iv = attribute(list, "IV").map(|iv| u128::from_str_radix(iv.get(2..).unwrap_or_default(), 16));
                    key = match (attribute(list, "METHOD"), attribute(list, "URI"), iv.transpose()) {
                        (Some("NONE"), ..) => None,
                        (Some("AES-128"), Some(uri), Ok(iv)) => Some((uri, iv)),
                        _ => {
                            return fault(
                                "says that the segments are encrypted, and not with AES-128: give a clear copy",
                            );
                        }
                    };
                }
                ("#EXT-X-BYTERANGE" | "#EXT-X-I-FRAMES-ONLY", _) => {
                    return fault("gives parts of files, and only whole segments can be used");
                }
                _ if line.is_empty() || line.starts_with('#') => {}
                _ => match seconds.take().filter(|seconds| seconds.is_finite() && *seconds > 0.0) {
                    Some(seconds) => playlist.segments.push((Entry { path: path_of(line), lock }, seconds)),
                    None => return fault("is not a segment with a length before it, as in an HLS playlist"),
                },
            }
        }
        if playlist.segments.is_empty() { Err("it lists no segments".into()) } else { Ok(playlist) }
    }
}

/// The value of one attribute of a tag, without its quotes.
pub fn attribute<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    let mut is_quoted = false;
    let mut items = list.split(|character| {
        is_quoted ^= character == '"';
        character == ',' && !is_quoted
    });
    items.find_map(|item| Some(item.trim().strip_prefix(name)?.strip_prefix('=')?.trim_matches('"')))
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
        let clear = |path: &str| Entry { path: path.into(), lock: None };
        let segments = vec![(clear("v/s 1.m4s"), 2.002), (clear("s2.m4s"), 1.0)];
        assert_eq!(Playlist::parse(text), Ok(Playlist { init: Some(clear("init.mp4")), segments, first_number: 0 }));
    }

    #[test]
    fn each_segment_has_the_key_before_it_and_its_iv_or_its_number() {
        let text = "#EXT-X-MEDIA-SEQUENCE:7\n#EXT-X-KEY:METHOD=AES-128,URI=\"k,IV=1\"\n#EXTINF:1\na\n#EXTINF:1\nb\n\
                    #EXT-X-KEY:METHOD=AES-128,IV=0X1F,URI=\"l\"\n#EXTINF:1\nc\n#EXT-X-KEY:METHOD=NONE\n#EXTINF:1\nd";
        let locks: Vec<_> = Playlist::parse(text).unwrap().segments.into_iter().map(|(entry, _)| entry.lock).collect();
        let lock = |uri: &str, iv| Some(Lock { uri: uri.into(), iv });
        assert_eq!(locks, [lock("k,IV=1", 7), lock("k,IV=1", 8), lock("l", 31), None]);
    }

    #[test]
    fn what_cannot_be_compared_is_named() {
        for (text, cause) in [
            ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na.m3u8", "line 2 names a rendition"),
            ("#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"k\"", "line 1 says that the segments are encrypted"),
            ("#EXTINF:NaN,\na.ts", "line 2 is not a segment"),
            ("#EXTM3U", "it lists no segments"),
        ] {
            assert!(Playlist::parse(text).unwrap_err().starts_with(cause), "{text}");
        }
    }
}
