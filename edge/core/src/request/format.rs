//! Telling which files may name other files, by their name or their media type.

use crate::base::headers::Headers;
use crate::base::url::NormalPath;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    /// An HLS playlist, a DASH manifest, or a patch to one.
    Manifest,
    /// JSON, XML or WebVTT, which may be a steering manifest, an asset list, a remote period or a thumbnail track.
    Companion,
}

const MANIFEST_EXTENSIONS: [&str; 4] = ["m3u8", "m3u", "mpd", "mpp"];
const COMPANION_EXTENSIONS: [&str; 6] = ["dcsm", "hcsm", "json", "vtt", "webvtt", "xml"];
const MANIFEST_TYPES: [&str; 3] = ["mpegurl", "dash+xml", "dash-patch+xml"];
const COMPANION_TYPES: [&str; 3] = ["json", "/xml", "/vtt"];

impl Format {
    pub fn by_name(path: &NormalPath) -> Option<Self> {
        let name = path.decoded().rsplit('/').next()?;
        let Some((_, extension)) = name.rsplit_once('.') else {
            // Azure and Unified Origin: `manifest(format=m3u8-aapl)`.
            let format = name.split_once("format=")?.1.get(..3)?;
            return ["m3u", "mpd"].iter().any(|known| known.eq_ignore_ascii_case(format)).then_some(Self::Manifest);
        };
        Self::by(&MANIFEST_EXTENSIONS, &COMPANION_EXTENSIONS, |known| known.eq_ignore_ascii_case(extension))
    }

    /// Whether a file so named may turn out to list renditions, as steering manifests and remote periods do.
    pub fn may_be_manifest(name: &str) -> bool {
        name.rsplit_once('.').map_or(!name.is_empty(), |(_, extension)| {
            COMPANION_EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(extension) && !known.ends_with("vtt"))
        })
    }

    pub fn by_type(headers: &Headers) -> Option<Self> {
        let media_type = headers.lines("content-type").next()?.split(|&byte| byte == b';').next()?.trim_ascii_end();
        let ends_in = |end: &str| {
            let start = media_type.len().checked_sub(end.len());
            start
                .and_then(|start| media_type.get(start..))
                .is_some_and(|ours| ours.eq_ignore_ascii_case(end.as_bytes()))
        };
        Self::by(&MANIFEST_TYPES, &COMPANION_TYPES, ends_in)
    }

    fn by(manifests: &[&str], companions: &[&str], fits: impl Fn(&str) -> bool) -> Option<Self> {
        match manifests.iter().any(|known| fits(known)) {
            true => Some(Self::Manifest),
            false => companions.iter().any(|known| fits(known)).then_some(Self::Companion),
        }
    }
}
