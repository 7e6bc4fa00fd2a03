//! HLS playlists (RFC 8216). They are edited line by line, since a parser that rewrote them would drop unknown tags.

use super::{Edit, Editor, Unedited, nothing_left};

/// Tags that name another rendition in a `URI` attribute, and that a player can do without.
const OPTIONAL_RENDITIONS: [&str; 3] = ["#EXT-X-I-FRAME-STREAM-INF", "#EXT-X-MEDIA", "#EXT-X-RENDITION-REPORT"];

pub(super) fn edits<'e>(editor: &'e Editor, playlist: &[u8]) -> Result<Vec<Edit<'e>>, Unedited> {
    if !playlist.strip_prefix("\u{feff}".as_bytes()).unwrap_or(playlist).trim_ascii_start().starts_with(b"#EXTM3U") {
        return Err(Unedited::Unreadable);
    }
    let mut edits = Vec::new();
    let link = |reference, offset| {
        editor
            .links
            .as_ref()
            .and_then(|links| links.edit(reference, offset, true).or_else(|| links.edit_climber(reference, offset)))
    };
    // The tag of a variant stream whose URI line has not come yet, and its height.
    let mut variant = None;
    let (mut kept, mut removed, mut end) = (0, 0, 0);

    for bytes in playlist.split_inclusive(|&byte| byte == b'\n') {
        let whole = end..end + bytes.len();
        end = whole.end;
        // Half of all lines, and they never name a URL.
        if bytes.starts_with(b"#EXTINF:") {
            continue;
        }
        // A comment in a legacy code page must not cost the rest of the playlist.
        let Ok(line) = std::str::from_utf8(bytes) else { continue };
        let start = whole.end - line.trim_start().len();
        let line = line.trim();
        if line.is_empty() || line.starts_with('\u{feff}') {
            continue;
        }
        if !line.starts_with('#') {
            match variant.take() {
                Some((tag, height)) if editor.is_too_tall(height, Some(line)) => {
                    removed += 1;
                    edits.extend([(tag, ""), (whole, "")]);
                }
                other => {
                    kept += usize::from(other.is_some());
                    edits.extend(link(line, start));
                }
            }
            continue;
        }
        let Some((tag, list)) = line.split_once(':').filter(|(tag, _)| tag.starts_with("#EXT-X-")) else { continue };
        let attributes = attributes(list, start + tag.len() + 1);
        let value = |wanted| attributes.iter().find(|(name, ..)| *name == wanted).map(|&(_, value, _)| value);
        let height = value("RESOLUTION").and_then(|resolution| resolution.split_once(['x', 'X'])?.1.parse().ok());
        if tag == "#EXT-X-STREAM-INF" {
            variant = Some((whole, height));
        } else if OPTIONAL_RENDITIONS.contains(&tag) && editor.is_too_tall(height, value("URI")) {
            edits.push((whole, ""));
        } else {
            let references = attributes.iter().filter(|(name, ..)| name.ends_with("URI") || *name == "X-ASSET-LIST");
            edits.extend(references.filter_map(|&(_, value, offset)| link(value, offset)));
        }
    }
    if removed > 0 && kept == 0 { Err(nothing_left()) } else { Ok(edits) }
}

/// Each attribute's name, its value without quotes, and where that value starts.
fn attributes(list: &str, offset: usize) -> Vec<(&str, &str, usize)> {
    let (mut found, mut rest) = (Vec::new(), list);
    while let Some((name, after)) = rest.split_once('=') {
        let (after, closer) = after.strip_prefix('"').map_or((after, ','), |quoted| (quoted, '"'));
        let (value, tail) = after.split_once(closer).unwrap_or((after, ""));
        found.push((name.trim_start_matches([',', ' ']), value, offset + list.len() - after.len()));
        rest = tail;
    }
    found
}
