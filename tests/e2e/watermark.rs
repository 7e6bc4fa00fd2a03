//! What the origin sees when many viewers play a marked title.

use std::collections::HashSet;

use catgate_control::time;
use catgate_core::config::{Bias, Variant};
use catgate_core::text::to_base64;
use catgate_core::token::Encoding;
use catgate_core::watermark::TitleKey;
use catgate_tests::edge::Edge;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, TITLE};
use serde_json::json;

const KEY: [u8; 32] = [7; 32];
const ROUTES: &str = r#"
[[route]]
path = "/vod/*/"
[route.watermark]
segments = ["seg_{number}.m4s", { name = "chunk-{number}.m4s", first = 1 }, { name = "t{time}.m4s", step = 60060 }]
a = "{dir}/a/{file}"
b = "{dir}/b/{file}"
unmarked = ["*.m3u8"]

[[route]]
path = "/catchup/*/*/"
title = "{2}"
[route.watermark]
segments = "seg_{number}.m4s"
a = "{dir}/a/{file}"
b = "{dir}/b/{file}"
"#;

/// Worked out from `docs/how-it-works/watermarks.md` with another HMAC implementation. These never change.
const UNIFORM: &str = "ABABBBBAABBAAABABBBBAABAAABBBAABBAABBAAAABBABBABBABAABAAAABBAABB";
const THREE_LEVEL: &str = "ABABBABAABBABAAABBBAAABAAABAAAABBAABBBAAABBABBABABBBBBAAAABBAABB";

struct Marked {
    project: Project,
    origin: Origin,
    edge: Edge,
}

impl Marked {
    fn new() -> Self {
        let origin = Origin::echo();
        let project = Project::with_origin(&origin.url());
        project.write(
            "edge.jwks.json",
            json!({"keys": [{"kty": "oct", "use": "watermark", "kid": "w1", "k": to_base64(KEY)}]}).to_string(),
        );
        project.extend_policy(ROUTES);
        Self { edge: Edge::watching(&project), project, origin }
    }

    fn token(&self, sub: &str, encoding: Encoding) -> String {
        self.project.token_with(|token| {
            (token.sub, token.encoding, token.paths) = (Some(sub.into()), encoding, vec!["/".into()])
        })
    }

    fn pattern(&self, token: &str, path: impl Fn(usize) -> String) -> String {
        (0..UNIFORM.len())
            .map(|position| if self.edge.get(token, &path(position)).text().contains("/b/") { 'B' } else { 'A' })
            .collect()
    }
}

#[test]
fn the_derivation_is_pinned() {
    let key = TitleKey::new(&KEY, "title_12345");
    let pattern = |bias, first: u64| -> String {
        (first..first + 64)
            .map(|position| if key.variant(bias, "sess_1", position) == Variant::B { 'B' } else { 'A' })
            .collect()
    };
    assert_eq!([pattern(Bias::Uniform, 0), pattern(Bias::ThreeLevel, 0)], [UNIFORM, THREE_LEVEL]);
    assert_eq!(pattern(Bias::Uniform, 1 << 40), "BBABBBAABAAABBAAAAABAAAABBAAABBABBABBBAAAABABAAABBBABBBBAABABBBA");
}

#[test]
fn nothing_that_a_viewer_can_vary_changes_the_pattern() {
    let marked = Marked::new();
    let spellings: [&dyn Fn(usize) -> String; 7] = [
        &|n| format!("{TITLE}seg_{n}.m4s"),
        &|n| format!("{TITLE}1080p/seg_{n:05}.m4s?variant=b"),
        &|n| format!("/vod/%74itle_12345/x/../seg%5F{n}.m4s"),
        &|n| format!("/vod/TITLE_12345/seg_{n}.m4s"),
        &|n| format!("{TITLE}chunk-{}.m4s", n + 1),
        &|n| format!("{TITLE}t{}.m4s", n * 60_060),
        &|n| format!("/catchup/monday/title_12345/seg_{n}.m4s"),
    ];
    for (spelling, encoding) in spellings.into_iter().zip([Encoding::Cwt, Encoding::Jws].into_iter().cycle()) {
        assert_eq!(marked.pattern(&marked.token("sess_1", encoding), spelling), UNIFORM, "{}", spelling(0));
    }
    assert_ne!(marked.pattern(&marked.token("sess_2", Encoding::Cwt), spellings[0]), UNIFORM);
    assert_ne!(marked.pattern(&marked.token("sess_1", Encoding::Cwt), |n| format!("/vod/other/seg_{n}.m4s")), UNIFORM);
}

#[test]
fn the_origin_sees_two_urls_for_a_segment_however_many_watch() {
    let marked = Marked::new();
    let mut lines = HashSet::new();
    for viewer in 0..100 {
        let reply = marked
            .edge
            .get(&marked.token(&format!("s{viewer}"), Encoding::Cwt), &format!("{TITLE}seg_3.m4s?n={viewer}&CMCD=br"));
        lines.insert(marked.edge.record(&reply)["watermark"].to_string());
    }
    let urls: HashSet<_> = marked.origin.take().into_iter().map(|asked| asked.target).collect();
    assert_eq!(urls, HashSet::from(["a", "b"].map(|variant| format!("{TITLE}{variant}/seg_3.m4s"))));
    assert_eq!(lines, HashSet::from([json!({"v": 1, "title": "title_12345", "position": 3, "kid": "w1"}).to_string()]));
}

#[test]
fn a_rotation_changes_no_pattern_in_the_middle_of_a_token() {
    let marked = Marked::new();
    let before = marked.project.token_with(|token| (token.sub, token.iat) = (Some("sess_1".into()), token.iat - 60));
    marked.project.run(&["keys", "rotate", "--use", "watermark"]).ok();
    let segment = |n| format!("{TITLE}seg_{n}.m4s");
    assert_eq!(marked.pattern(&before, segment), UNIFORM);
    assert_ne!(marked.pattern(&marked.token("sess_1", Encoding::Cwt), segment), UNIFORM);

    // A year on, the first key is still there for the tracer.
    marked
        .project
        .run(&["keys", "rotate", "--use", "watermark", "--now", &(time::now() + 365 * time::DAY).to_string()])
        .ok();
    assert_eq!(marked.project.policy().bundle.watermark_keys[0].kid, "w1");
}
