//! Choosing the variant for one request, and keeping the viewer from choosing it.

use serde::Serialize;

use super::derive::{DERIVATION_VERSION, TitleKey};
use super::sidecar::{self, Place};
use super::vendor::Pattern;
use crate::base::headers::Headers;
use crate::base::host::Host;
use crate::base::http::{ByteRange, Request};
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{one_of, quoted};
use crate::base::url::{NormalPath, decode, redact};
use crate::config::{Bias, Bundle, Edge, FileKind, Key, Layout, Route, SegmentName, Variant, Watermark, is_default};
use crate::request::url::Url;
use crate::token::claims::read::Claims;
use crate::upstream::errand::{Errand, Miss};

/// The origin's side of a marked segment. Only `record` may reach a log or the viewer.
pub(crate) struct Mark {
    /// The variant's path and query.
    pub target: String,
    /// The only bytes that may be served, in a file that has several positions.
    pub bytes: Option<ByteRange>,
    pub record: MarkRecord,
    /// Why the sidecar came from the standby, which must then supply the file that it describes.
    pub first_failure: Option<String>,
}

/// What the tracer needs to rebuild the pattern. It never holds the variant.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct MarkRecord {
    #[serde(skip_serializing_if = "is_default")]
    v: Option<u32>,
    title: String,
    #[serde(skip_serializing_if = "is_default")]
    position: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    kid: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    bias: Bias,
    /// Where it is not `sub`.
    #[serde(skip_serializing_if = "is_default")]
    identity: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    source: Option<&'static str>,
}

impl std::fmt::Display for MarkRecord {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let place =
            self.position.map_or("a segment with no position".into(), |position| format!("position {position}"));
        let by = self.kid.as_deref().map_or("the token's own pattern".into(), |kid| format!("key {}", quoted(kid)));
        write!(formatter, "{place} of {}, by {by}", quoted(&self.title))
    }
}

/// The route whose mark applies to `path`. It may be broader than `matched`: a narrower route keeps the mark unless it
/// opts out. Whatever the route, a path that names a variant or a sidecar is refused.
pub(crate) fn marking_route<'e>(
    bundle: &'e Bundle,
    matched: Option<&Route>,
    Url { site, path, .. }: &Url,
) -> Result<Option<(&'e Route, &'e Watermark)>, Refusal> {
    let refuse = |fault: &str| Err(Reason::Watermark.because(format!("{} {fault}", quoted(&redact(path.as_str())))));
    let marked = || {
        let all = bundle.routes.iter().filter_map(|route| Some((route, route.watermark.as_ref()?)));
        all.filter(|(route, _)| bundle.bears_on(route, &site.host, matched))
    };
    for (route, watermark) in marked() {
        if [&watermark.a, &watermark.b].iter().any(|layout| layout.is_named_by(&route.path, path.decoded())) {
            return refuse("names a variant, and only the edge may choose one");
        }
        if path.decoded().split('/').any(|name| name.eq_ignore_ascii_case(sidecar::FOLDER)) {
            return refuse("is pace data, which only the edge may read");
        }
    }
    let Some((route, watermark)) = marked().find(|(route, _)| route.path.covers(path)) else { return Ok(None) };
    match matched {
        Some(matched) if matched.unmarked => Ok(None),
        Some(matched) if matched.public => {
            let has_plain_variant = [&watermark.a, &watermark.b].contains(&&Layout::Unlabelled);
            match watermark.classify(route.path.split(path.decoded()).1) {
                kind if has_plain_variant && kind != FileKind::Unmarked => {
                    refuse("is a variant of a marked route; `watermark = false` on the public route lets it out")
                }
                _ => Ok(None),
            }
        }
        _ => Ok(Some((route, watermark))),
    }
}

/// `None` for a file that is listed as unmarked.
pub(crate) async fn mark(
    edge: &Edge,
    matched: Option<&Route>,
    (route, watermark): (&Route, &Watermark),
    claims: &Claims,
    url: &Url,
    request: &Request,
    host: &impl Host,
) -> Result<Option<Mark>, Refusal> {
    let mut record = MarkRecord { title: route.title_of(&url.path), ..MarkRecord::default() };
    let source = match Pattern::read(claims, edge)? {
        Some(pattern) => Source::Token(pattern),
        None => Source::Identity(claims.identity(&watermark.identity).ok_or_else(|| {
            Reason::Watermark.because(format!(
                "the route is marked, and the token has no {} to mark it with",
                quoted(&watermark.identity)
            ))
        })?),
    };
    let inside = route.path.split(url.path.decoded()).1;
    let position_seconds = if let Source::Token(pattern) = &source { pattern.position_seconds } else { None };
    let (kind, template) = watermark.classify_with(inside, &url.query, position_seconds);
    let mut first_failure = None;
    let Place { position, bytes } = match kind {
        FileKind::Unmarked => return Ok(None),
        FileKind::Position(position) => Place { position: Some(position), bytes: None },
        FileKind::LeadIn => Place { position: None, bytes: None },
        FileKind::Sidecar => read_sidecar(edge, matched, &url.path, request, host, &mut first_failure).await?,
        FileKind::Refused => {
            let segments = one_of(watermark.segments.iter().map(|segment| &segment.name));
            let unmarked = one_of(watermark.unmarked.iter().map(|pattern| pattern.as_str()));
            return Err(Reason::Watermark.because(format!(
                "expected a segment ({segments}) or an unmarked file ({unmarked}), got {}",
                quoted(&redact(inside))
            )));
        }
    };

    record.position = position;
    let variant = match source {
        Source::Token(pattern) => {
            record.source = Some("token");
            position.map(|position| pattern.variant(position))
        }
        Source::Identity(identity) => {
            let key = current_key(edge, watermark, claims, request.now_ms)?;
            let title_key = TitleKey::new(&edge.secret_of(key)?, &record.title);
            let variant = position.map(|position| title_key.variant(watermark.bias, &identity, position));
            (record.v, record.kid, record.bias) = (Some(watermark.v), Some(key.kid.clone()), watermark.bias);
            record.identity = (watermark.identity != "sub").then_some(identity);
            variant
        }
    };
    let path = watermark.variant_path(variant.unwrap_or(Variant::A), &route.path, url.path.as_str());
    let query = kept_query(watermark, template, &url.query);
    Ok(Some(Mark { target: crate::base::url::with_query(&path, &query), bytes, record, first_failure }))
}

/// The parameters that the template or `keep_query` names. Any other would split the cache, and might steer the origin.
fn kept_query(watermark: &Watermark, template: Option<&SegmentName>, query: &str) -> String {
    let name = |parameter: &str| decode(parameter.split('=').next().unwrap_or_default()).into_owned();
    let named = template.and_then(|template| template.parameters(query)).unwrap_or_default();
    let listed = query.split('&').filter(|parameter| watermark.keep_query.contains(&name(parameter)));
    let mut kept: Vec<&str> = Vec::new();
    for parameter in named.iter().map(|&(_, parameter)| parameter).chain(listed) {
        // With a second number, the origin could serve another position than the one that was marked.
        if !kept.iter().take(named.len()).any(|earlier| name(earlier).eq_ignore_ascii_case(&name(parameter))) {
            kept.push(parameter);
        }
    }
    kept.join("&")
}

enum Source {
    Token(Pattern),
    Identity(String),
}

/// By the token's issue time, so that a rotation changes no pattern in the middle of a token's life.
fn current_key<'e>(edge: &'e Edge, watermark: &Watermark, claims: &Claims, now_ms: i64) -> Result<&'e Key, Refusal> {
    if watermark.v != DERIVATION_VERSION {
        return Err(Reason::Unavailable.because("the bundle needs a newer watermark derivation than this edge has"));
    }
    let newest = |since_ms| Key::newest(&edge.bundle.watermark_keys, since_ms, now_ms);
    claims
        .iat_ms
        .and_then(newest)
        .or_else(|| newest(now_ms))
        .ok_or_else(|| Reason::Unavailable.because("no watermark key is in force"))
}

async fn read_sidecar(
    edge: &Edge,
    route: Option<&Route>,
    path: &NormalPath,
    request: &Request,
    host: &impl Host,
    first_failure: &mut Option<String>,
) -> Result<Place, Refusal> {
    let (folder, file) = path.as_str().rsplit_once('/').unwrap_or_default();
    let errand = Errand::new("GET", format!("{folder}/{}/{file}", sidecar::FOLDER), Headers::default());
    let missing =
        |cause: &str| Reason::Unavailable.because(format!("no WMPaceInfo sidecar came from the origin: {cause}"));
    let origin = edge.bundle.origin_of(route).ok_or_else(|| missing("the route has none"))?;
    let sent = Box::pin(errand.send(edge, origin, request, host)).await;
    *first_failure = sent.first_failure;
    let response = sent.outcome.map_err(|miss| match miss {
        Miss::Fetch(error) => missing(error.as_str()),
        Miss::NoObject => missing("the path names no file"),
    })?;
    if response.status != 200 {
        return Err(missing(&format!("status {}", response.status)));
    }
    let bytes = host.read_body(response.body, sidecar::MOST_BYTES).await.map_err(|error| missing(error.as_str()))?;
    sidecar::locate(&bytes, file, request.headers.text("range").as_deref(), request.method == "HEAD")
}
