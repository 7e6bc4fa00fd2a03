//! Streams that ffmpeg receives, and passes on as they are.

use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use catgate_control::{Error, Result};
use url::Url;

use super::store::shown;
use crate::decode::{self, CONTAINERS, Shape, Source};
use crate::ffmpeg::{self, Process};

/// Each scheme that carries one stream, and the protocols that it needs.
const STREAMS: [(&str, &str); 5] =
    [("rtmp", "rtmp,tcp"), ("rtmps", "rtmps,tls,tcp"), ("srt", "srt"), ("udp", "udp"), ("tcp", "tcp")];
const WEB: &str = "http,https,tls,tcp,crypto";
const PIECES_QUEUED: usize = 16;

/// The ffmpeg that receives a stream. It is stopped when this is dropped.
pub(crate) struct Relay {
    process: Process,
    url: String,
}

/// A source, and any ffmpeg that receives it.
pub(crate) struct Connection {
    pub source: Source,
    pub relay: Option<Relay>,
}

impl Connection {
    /// The operator's own input: a file, a URL, or `-`. A file that stands in for a live input is read in real time.
    pub fn own(input: &Path, is_live: bool) -> Result<Self> {
        let written = input.to_string_lossy();
        let piped = |name, pieces, relay| Self { source: Source::piped(name, pieces, Duration::MAX), relay };
        let (name, (relay, pieces)) = match Url::parse(&written).ok().filter(|_| written.contains("://")) {
            _ if written == "-" => return Ok(piped("standard input".into(), standard_input(), None)),
            Some(url) if matches!(url.scheme(), "http" | "https") => {
                (shown(&url), Relay::start(&["-protocol_whitelist", WEB, "-i", &written], &written, shown(&url))?)
            }
            Some(url) => (shown(&url), Relay::of_stream(&url)?),
            None if is_live => {
                let arguments = [&["-re".into()], &ffmpeg::file_input(input)?[..]].concat();
                (decode::name_of(input), Relay::start(&arguments, &written, decode::name_of(input))?)
            }
            None => return Ok(Self { source: Source::Own(input.into()), relay: None }),
        };
        Ok(piped(name, pieces, Some(relay)))
    }

    /// A probe finds nothing where the relay has failed, and the relay knows why.
    pub fn probe(&mut self) -> Result<Shape> {
        self.source.probe().map_err(|error| self.relay.as_mut().and_then(Relay::failure).unwrap_or(error))
    }
}

pub(super) fn standard_input() -> Receiver<Vec<u8>> {
    let (sender, pieces) = mpsc::sync_channel(PIECES_QUEUED);
    std::thread::spawn(move || decode::pour(std::io::stdin(), &sender));
    pieces
}

/// The protocols that a URL of one stream needs.
pub(super) fn protocols(url: &Url) -> Result<&'static str> {
    let known = STREAMS.iter().find(|(scheme, _)| *scheme == url.scheme());
    known.map(|&(_, protocols)| protocols).ok_or_else(|| {
        let schemes = STREAMS.map(|(scheme, _)| scheme).join(", ");
        Error::new(format!("expected a URL of http, https, {schemes}, and got one of {}", url.scheme()))
    })
}

impl Relay {
    /// Whatever comes down the connection can open no other, and no file.
    pub(super) fn of_stream(url: &Url) -> Result<(Self, Receiver<Vec<u8>>)> {
        let arguments = ["-protocol_whitelist", protocols(url)?, "-format_whitelist", CONTAINERS, "-i", url.as_str()];
        Self::start(&arguments, url.as_str(), shown(url))
    }

    fn start(input: &[impl AsRef<std::ffi::OsStr>], url: &str, name: String) -> Result<(Self, Receiver<Vec<u8>>)> {
        let mut command = ffmpeg::command();
        // ffmpeg picks the largest picture and one track of sound.
        command.args(input).args(["-sn", "-dn", "-c", "copy", "-flush_packets", "1", "-f", "nut", "pipe:1"]);
        let mut process = Process::start(&mut command, format!("receive {name}"))?;
        let (output, (sender, pieces)) = (process.take_output(), mpsc::sync_channel(PIECES_QUEUED));
        std::thread::spawn(move || decode::pour(output, &sender));
        Ok((Self { process, url: url.into() }, pieces))
    }

    /// Why it stopped, if it has failed. ffmpeg's words are left out where they quote the URL, which may hold a key.
    pub(crate) fn failure(&mut self) -> Option<Error> {
        self.process.ends_within(Duration::from_secs(1)).then(|| self.process.finish().err())??;
        let said = self.process.messages().replace(&format!("{}: ", self.url), "");
        let cause = said.lines().rfind(|line| !line.contains("://")).unwrap_or("it failed");
        Some(Error::new(format!("ffmpeg cannot {}: {}", self.process.job, catgate_core::text::quoted(cause))))
    }
}
