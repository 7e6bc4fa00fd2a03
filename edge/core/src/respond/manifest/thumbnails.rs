//! WebVTT thumbnail tracks, in which each cue is the URL of a picture.

use super::leader::Leader;
use super::links::{Form, Links, split};
use super::splice::{Fault, Splice, range_in};

const PICTURES: [&str; 6] = ["avif", "gif", "jpeg", "jpg", "png", "webp"];

pub(super) fn lead(track: &str, links: &Links) -> Result<Option<Vec<u8>>, Fault> {
    let (document, mut splice) = ([links.document()], Splice::new(track.as_bytes()));
    let (mut leader, mut is_in_cue) = (Leader::new(links, &document, Form::Relative)?, false);
    for line in track.split('\n').flat_map(|line| line.trim_end().split('\r')).map(str::trim) {
        if is_in_cue
            && is_picture(line)
            && let Some(led) = leader.bytes(line.as_bytes())?
        {
            splice.replace(range_in(track.as_bytes(), line.as_bytes()), led)?;
        }
        is_in_cue = line.contains("-->") || (is_in_cue && !line.is_empty());
    }
    Ok(splice.finish())
}

/// A line of subtitles is left as it is, even where it starts with a slash.
fn is_picture(line: &str) -> bool {
    let (path, suffix) = split(line);
    let extension = path.rsplit_once('.').unwrap_or_default().1;
    suffix.contains("#xywh=")
        || (!line.contains(' ') && PICTURES.iter().any(|known| known.eq_ignore_ascii_case(extension)))
}
