//! Editing long manifests, against Fastly's 50 ms of processor time.

use std::io::Write;

use catgate_control::mint::TokenSpec;

use super::group::Group;
use crate::base::Result;
use crate::fixture::{Fixture, TITLE};
use crate::guest::{Call, Guest};
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "manifests",
    title: "Long manifests",
    method: "\
Each manifest is 4 MiB long and comes gzipped. In the longest, every segment has an absolute URL that names the origin. The
densest have as many segments as fit. Each figure is the best of several runs on a fresh instance, whose host compresses the
answer, as Fastly does. The target is Fastly's limit on processor time.",
    run,
};

const BYTES: usize = 4 << 20;
const RUNS: usize = 15;

/// Its shape, its file's name, and its text at a given size.
type Manifest = (&'static str, &'static str, fn(usize) -> String);
const MANIFESTS: [Manifest; 4] = [
    ("longest HLS playlist", "all.m3u8", hls),
    ("longest DASH manifest", "all.mpd", dash),
    ("densest HLS playlist", "all.m3u8", dense_hls),
    ("densest DASH manifest", "all.mpd", dense_dash),
];

fn run() -> Result<Vec<Row>> {
    let (fixture, core) = (Fixture::new()?, Guest::core()?);
    let token = TokenSpec { sub: None, claims: Vec::new(), ..fixture.spec()? }.mint(&fixture.es256)?;
    let (mut rows, mut most_memory, mut most_growth) = (Vec::new(), 0, 0.0_f64);
    for (shape, name, text) in MANIFESTS {
        let best = |bytes| core.best_of(RUNS, &manifest(&fixture, &token, name, &[], &gzip(&text(bytes))?));
        let ((time, bytes), (tenth, _)) = (best(BYTES)?, best(BYTES / 10)?);
        (most_memory, most_growth) = (most_memory.max(bytes), most_growth.max(time.div_duration_f64(tenth)));
        rows.push(Row::against_cpu_limit(&format!("Worst: the {shape}"), time).memory(bytes));
    }
    rows.push(Row::new("The most memory for any of them", most_memory as f64 / 1e6, " MB").at_most(12.0));
    rows.push(Row::new("Their time over that of a tenth the size, at most", most_growth, "×").at_most(12.0));
    Ok(rows)
}

pub(super) fn longest_dash(fixture: &Fixture, token: &str, headers: &[(&str, &str)]) -> Result<Call> {
    Ok(manifest(fixture, token, "all.mpd", headers, &gzip(&dash(BYTES))?))
}

fn manifest(fixture: &Fixture, token: &str, name: &str, headers: &[(&str, &str)], body: &[u8]) -> Call {
    fixture.request(&format!("/cat/{token}{TITLE}{name}"), headers, &[("content-encoding", "gzip")], body)
}

fn hls(bytes: usize) -> String {
    fill(
        bytes,
        "#EXTM3U\n",
        |number| format!("#EXTINF:2.002,\nhttps://origin.example.com{TITLE}1080p/main/seg_{number}.m4s\n"),
        "",
    )
}

fn dash(bytes: usize) -> String {
    let segment = |number| format!("<SegmentURL media=\"https://origin.example.com{TITLE}1080p/seg_{number}.m4s\"/>\n");
    let end = "</SegmentList></Representation></AdaptationSet></Period></MPD>";
    fill(bytes, "<MPD><Period><AdaptationSet><Representation><SegmentList>", segment, end)
}

fn dense_hls(bytes: usize) -> String {
    fill(bytes, "#EXTM3U\n#EXT-X-MAP:URI=\"/init.mp4\"\n", |number| format!("#EXTINF:2,\n{number}.ts\n"), "")
}

fn dense_dash(bytes: usize) -> String {
    let start = format!("<MPD><BaseURL>{TITLE}</BaseURL><SegmentTimeline>");
    fill(bytes, &start, |_| "<S t=\"1234\" d=\"2\"/>".into(), "</SegmentTimeline></MPD>")
}

fn fill(bytes: usize, start: &str, line: impl Fn(usize) -> String, end: &str) -> String {
    let mut text = start.to_owned();
    for line in (0..).map(line) {
        if text.len() + line.len() + end.len() > bytes {
            break;
        }
        text += &line;
    }
    text + end
}

fn gzip(text: &str) -> Result<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(text.as_bytes())?;
    Ok(encoder.finish()?)
}
