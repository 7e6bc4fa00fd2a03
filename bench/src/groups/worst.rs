//! The costliest requests that the limits allow, against Fastly's 50 ms of processor time.

use std::io::Write;
use std::time::Duration;

use catgate_control::keys::Key;
use catgate_control::mint::TokenSpec;
use catgate_core::limits;
use catgate_core::text::to_base64;
use catgate_core::token::Algorithm;
use ciborium::{Value, cbor};

use super::Group;
use super::decision::new_viewer;
use crate::Result;
use crate::fixture::{Fixture, ORIGIN_HEADERS, SEGMENT, TITLE};
use crate::guest::{Call, Guest};
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "worst",
    title: "The worst single request",
    method: "\
The target is Fastly's limit on processor time. Each figure is the best of several runs, on a fresh instance but for the
large tables, which Fastly never builds. For regular expressions, the benchmark tries costly shapes at every size, in as
many genuine tokens as a request may carry, and keeps the slowest.

The manifests are gzipped, and 4 MiB long. In the longest, every segment has an absolute URL that names the origin. The
densest have as many segments as fit. The host compresses the answer, as Fastly does. Time and memory are in proportion to
a manifest's size, which only the origin decides.",
    run,
};

const CPU_LIMIT_MS: f64 = 50.0;
const LONG_MANIFEST_BYTES: usize = 4 << 20;
/// Its shape, its file's name, and its text at a given size.
type Manifest = (&'static str, &'static str, fn(usize) -> String);
const MANIFESTS: [Manifest; 4] = [
    ("longest HLS playlist", "all.m3u8", hls),
    ("longest DASH manifest", "all.mpd", dash),
    ("densest HLS playlist", "all.m3u8", dense_hls),
    ("densest DASH manifest", "all.mpd", dense_dash),
];
const TOKEN_HEADER: &str = "cta-common-access-token";

fn run() -> Result<Vec<Row>> {
    let (fixture, core) = (Fixture::new()?, Guest::core()?);
    let row = |name: &str, call: &Call| -> Result<Row> {
        let (time, bytes) = best_of(7, &core, call)?;
        Ok(against_limit(name, time).detail(format!("{:.1} MB of memory", bytes as f64 / 1e6)))
    };
    let token = TokenSpec { sub: None, claims: Vec::new(), ..fixture.spec()? }.mint(&fixture.es256)?;
    let mut rows = vec![
        row("Worst: forged tokens, of the most and longest", &forged(&fixture)?)?,
        against_limit("Worst: the request that builds the large tables", table_building(&fixture, &core)?),
        row("Worst: regular expressions", &with_headers(&fixture, &costliest_regexes(&fixture, &core, None)?))?,
    ];
    let (mut most_memory, mut most_growth) = (0, 0.0_f64);
    for (shape, name, text) in MANIFESTS {
        let call = |bytes| Result::Ok(manifest(&fixture, &token, name, &[], &gzip(&text(bytes))?));
        let (long, tenth) = (call(LONG_MANIFEST_BYTES)?, call(LONG_MANIFEST_BYTES / 10)?);
        let ((time, bytes), (tenth, _)) = (best_of(7, &core, &long)?, best_of(7, &core, &tenth)?);
        (most_memory, most_growth) = (most_memory.max(bytes), most_growth.max(time.div_duration_f64(tenth)));
        rows.push(row(&format!("Worst: the {shape}"), &long)?);
    }
    rows.push(Row::new("The most memory for those manifests", most_memory as f64 / 1e6, " MB").at_most(12.0));
    rows.push(Row::new("Their time over that of a tenth the size, at most", most_growth, "×").at_most(12.0));
    // Tokens in headers are tried first, so the good one comes last.
    let (costliest, dash) = (costliest_regexes(&fixture, &core, Some(&token))?, gzip(&dash(LONG_MANIFEST_BYTES))?);
    let both = manifest(&fixture, &token, "all.mpd", &costliest, &dash);
    rows.push(row("Worst: regular expressions, then the longest DASH manifest", &both)?);
    Ok(rows)
}

fn against_limit(name: &str, time: Duration) -> Row {
    Row::new(name, time.as_secs_f64() * 1e3, " ms").at_most(CPU_LIMIT_MS)
}

/// The time, and the instance's memory.
fn best_of(runs: usize, core: &Guest, call: &Call) -> Result<(Duration, usize)> {
    (0..runs).try_fold((Duration::MAX, 0), |best, _| {
        let mut instance = core.instance()?;
        Ok(best.min((instance.time(call)?, instance.memory_bytes())))
    })
}

fn forged(fixture: &Fixture) -> Result<Call> {
    let stranger = Key::generate(&fixture.es256.kid, Algorithm::Es256)?;
    let token = |_| {
        let mut spec = fixture.spec()?;
        spec.claims.push(("padding".into(), "x".repeat(limits::TOKEN_CHARS * 3 / 4 - 300).into()));
        Ok((TOKEN_HEADER.into(), spec.mint(&stranger)?))
    };
    let headers = (0..limits::TOKENS_PER_REQUEST).map(token).collect::<Result<Vec<_>>>()?;
    Ok(Call { logged: "bad_signature", ..with_headers(fixture, &headers) })
}

/// The slowest among an instance's first requests.
fn table_building(fixture: &Fixture, core: &Guest) -> Result<Duration> {
    let mut best = vec![Duration::MAX; 300];
    for _ in 0..5 {
        let mut instance = core.instance()?;
        for best in &mut best {
            *best = (*best).min(instance.time(&new_viewer(fixture)?)?);
        }
    }
    Ok(best.into_iter().max().unwrap_or_default())
}

type Headers = Vec<(String, String)>;

/// Every state of each expression stays alive for the whole subject, and only the last expression fails.
///
/// With `good`, only those that leave enough of the request's allowance for that token to pass after them.
fn costliest_regexes(fixture: &Fixture, core: &Guest, good: Option<&str>) -> Result<Headers> {
    let tokens = limits::TOKENS_PER_REQUEST - usize::from(good.is_some());
    let leaves_room = |headers: &Headers| {
        let call = |token| fixture.request(&format!("/cat/{token}{SEGMENT}"), &borrowed(headers), &ORIGIN_HEADERS, &[]);
        good.is_none_or(|token| best_of(1, core, &call(token)).is_ok())
    };
    let mut costliest = (Duration::ZERO, Headers::new());
    for (regexes, subject_bytes) in [(1, 2000), (1, 16_000), (limits::REGEXES, 4), (limits::REGEXES, 200)] {
        for (unit, groups) in [("a", 4), ("(?:a?)", 4), (r"(?:\B|a)", 4), ("a", limits::REGEX_GROUPS)] {
            for repeats in (6..38).map(|step| 1.26_f64.powi(step) as usize) {
                let pattern = format!("{}{unit}{{{repeats}}}!|!", "(a?)".repeat(groups));
                let token = |_| Ok((TOKEN_HEADER.into(), with_regexes(fixture, &pattern, regexes)?));
                let mut headers = (0..tokens).map(token).collect::<Result<Headers>>()?;
                let subject = |index| "a".repeat(subject_bytes - 1) + if index + 1 < regexes { "!" } else { "a" };
                headers.extend((0..regexes).map(|index| (format!("x{index}"), subject(index))));
                let call = with_headers(fixture, &headers);
                // Timed again only if it might be the slowest, since a busy machine can make it seem so.
                if best_of(1, core, &call)?.0 > costliest.0 && leaves_room(&headers) {
                    costliest = costliest.max((best_of(2, core, &call)?.0, headers));
                }
            }
        }
    }
    Ok(costliest.1)
}

/// A genuine CWT whose `cath` holds the headers `x0`, `x1`… to `pattern`, and asks for its groups.
fn with_regexes(fixture: &Fixture, pattern: &str, regexes: usize) -> Result<String> {
    let encode = |value: Value| {
        let mut bytes = Vec::new();
        ciborium::into_writer(&value, &mut bytes).map(|()| Value::Bytes(bytes))
    };
    let rule = cbor!({ 4 => [pattern, null] })?;
    let cath = Value::Map((0..regexes).map(|index| (format!("x{index}").into(), rule.clone())).collect());
    let spec = fixture.spec()?;
    let claims = cbor!({ 2 => spec.sub, 3 => spec.cdn, 4 => spec.exp, 312 => { 3 => { 1 => TITLE } }, 315 => cath })?;
    let (protected, payload) = (encode(cbor!({ 1 => -7, 4 => fixture.es256.kid })?)?, encode(claims)?);
    let signed = encode(cbor!(["Signature1", protected, Value::Bytes(Vec::new()), payload])?)?;
    let signature = Value::Bytes(fixture.es256.sign(signed.as_bytes().ok_or("not bytes")?)?);
    Ok(to_base64(encode(cbor!([protected, {}, payload, signature])?)?.as_bytes().ok_or("not bytes")?))
}

fn borrowed(headers: &[(String, String)]) -> Vec<(&str, &str)> {
    headers.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect()
}

/// A request that is refused, though only once a token's signature has been checked.
fn with_headers(fixture: &Fixture, headers: &[(String, String)]) -> Call {
    Call { status: 403, logged: "token_id", ..fixture.request(SEGMENT, &borrowed(headers), &ORIGIN_HEADERS, &[]) }
}

fn manifest(fixture: &Fixture, token: &str, name: &str, headers: &[(String, String)], body: &[u8]) -> Call {
    fixture.request(&format!("/cat/{token}{TITLE}{name}"), &borrowed(headers), &[("content-encoding", "gzip")], body)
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
