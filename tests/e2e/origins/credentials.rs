//! A credential reaches its own origin, and nobody else.

use std::cell::RefCell;
use std::io::Write;

use catgate_core::{Cache, FetchError, OriginRequest};
use catgate_tests::bucket::{ACCESS_KEY_ID, SECRET_ACCESS_KEY};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::rig::*;

const NAMES: [&str; 4] = ["plain", "blob", "bucket", "web"];
/// What must not be seen, in a form that no escaping changes, and the one host that may see it.
const SECRETS: [(&str, &str); 7] = [
    (HEADER_SECRET, "web"),
    ("Zm9vYmFyYmF6cXV4MTIzNDU2", "blob"),
    ("c2lnbmF0dXJlOTg3NjU0", "blob"),
    ("FwoGZXIvYXdzEBYaDHNlc3Npb24vdG9rZW4", "bucket"),
    (ACCESS_KEY_ID, "bucket"),
    ("Signature=", "bucket"),
    (SECRET_ACCESS_KEY, "nobody"),
];

/// An origin that repeats the request in every place that it can.
fn echo(request: &OriginRequest, status: u16, is_compressed: bool) -> Answer {
    // Only an error quotes the signature: an object is stored before any request for it.
    let is_error = !matches!(status, 200 | 304);
    let headers = request.headers.iter().filter(|(name, _)| is_error || *name != "authorization");
    let headers: String = headers.map(|(_, value)| String::from_utf8_lossy(value)).collect();
    let (url, escaped) = (&request.url, utf8_percent_encode(&request.url, NON_ALPHANUMERIC));
    let said = format!("{url} {escaped} {} {headers}", url.replace('&', "&amp;"));
    let is_document = request.url.contains(".m3u8");
    let mut body =
        if is_error || is_document { format!("#EXTM3U\n# {said}\n{url}\n") } else { "media".into() }.into_bytes();
    let link = format!("<{url}>; rel=preload; title=\"{headers}\"");
    let mut headers =
        vec![("location", said.as_str()), ("link", &link), ("content-disposition", &said), ("x-debug", &said)];
    if is_compressed {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(&body).unwrap();
        body = encoder.finish().unwrap();
        headers.push(("content-encoding", "gzip"));
    }
    answer(status, &headers, body)
}

#[test]
fn no_credential_reaches_another_origin_the_geo_service_the_log_or_the_viewer() {
    let random = RefCell::new(fastrand::Rng::with_seed(15));
    let choose = |choices: &[&'static str]| pick(&mut random.borrow_mut(), choices);
    let mut seen = [0; SECRETS.len()];
    for (first, standby) in NAMES.iter().flat_map(|first| NAMES.map(|standby| (*first, standby))) {
        for top in ["", "mode = 'observe'", "mode = 'observe'\ndanger_observe_opens_private_origins = true"] {
            let table = format!("[origins.{first}]");
            let standing_by = if first == standby { table.clone() } else { format!("{table}\nstandby = '{standby}'") };
            let rules = [&format!("origin = '{first}'"), "vpn = 'warn'", "on_unknown = 'allow'", "on_outage = 'allow'"];
            let others = choose(&["[manifests]\nrewrite = false", ""]).to_owned()
                + "\n[geo]\nservice = 'https://geo.example.com'";
            let rig = Rig::new(top, &[ORIGINS.replace(&table, &standing_by), route("/vod/", &rules), others].concat());
            for _ in 0..60 {
                let url = [
                    choose(&["/cat/{token}", "/cat/{token}", ""]),
                    "/vod/",
                    choose(&["a.ts", "a.m3u8"]),
                    choose(&["", "?a=1"]),
                ];
                let headers = [("accept-encoding", "identity"), (choose(&["range", "cookie", "x-none"]), "bytes=9-")];
                let served = rig.send(choose(&["GET", "GET", "HEAD"]), &url.concat(), &headers, &|request| {
                    let mut random = random.borrow_mut();
                    match [0, 200, 200, 200, 302, 304, 400, 403, 404, 500, 503][random.usize(..11)] {
                        0 => Err(FetchError::Timeout),
                        status => echo(request, status, random.bool()),
                    }
                });
                let mut body = Vec::new();
                if std::io::Read::read_to_end(&mut flate2::read::GzDecoder::new(&served.body[..]), &mut body).is_err() {
                    body.clone_from(&served.body);
                }
                let shown = format!("{:?} {} {}", served.headers, String::from_utf8_lossy(&body), served.line);
                for (index, (secret, owner)) in SECRETS.iter().enumerate() {
                    assert!(!shown.contains(secret), "{first}, {standby}, {top}: {url:?}: {shown}");
                    for asked in served.asked.iter().filter(|asked| format!("{asked:?}").contains(secret)) {
                        assert!(asked.url.starts_with(&format!("https://{owner}.")), "{asked:?}");
                        assert!(!matches!(&asked.cache, Cache::ByKey(key) if key.contains(secret)), "{asked:?}");
                        assert!(top.contains("danger") || served.record()["would_deny"].is_null(), "{asked:?}");
                        seen[index] += 1;
                    }
                }
            }
        }
    }
    assert!(seen[..SECRETS.len() - 1].iter().all(|&times| times > 100), "each was in use: {seen:?}");
}

#[test]
fn the_bundle_holds_no_credential_and_needs_each() {
    let routes = NAMES.map(|name| route(&format!("/{name}/"), &[&format!("origin = '{name}'")]));
    let policy = project("", &(ORIGINS.to_owned() + &routes.concat())).policy();
    assert!(SECRETS.iter().all(|(secret, _)| !policy.bundle_json().contains(secret)));
    let without_origins = project("", "").policy().bundle.secret_ids().count();
    assert_eq!(policy.bundle.secret_ids().count(), without_origins + 5);
}

#[test]
fn references_to_any_origin_are_led_back_only_where_the_edge_would_fetch_that_file() {
    let routes = [
        route("/vod/", &["origin = 'blob'"]),
        route("/audio/", &["origin = 'bucket'"]),
        route("/ads/", &["origin = 'plain'", "host = 'ads.example.com'"]),
    ];
    let rig = Rig::new("", &(ORIGINS.replace("query_file", "standby = 'web'\nquery_file") + &routes.concat()));
    let references = [
        (format!("https://blob.example.com/container/vod/1.ts?{}", sas()), "1.ts"),
        (format!("2.ts?{}&v=1", sas()), "2.ts?v=1"),
        ("https://web.example.com/vod/3.ts".into(), "3.ts"),
        ("https://bucket.example.com/hls/audio/4.ts".into(), "../audio/4.ts"),
        ("https://bucket.example.com/hls/vod/5.ts".into(), "https://bucket.example.com/hls/vod/5.ts"),
        ("https://blob.example.com/container/audio/6.ts".into(), "https://blob.example.com/container/audio/6.ts"),
        ("https://plain.example.com/ads/7.ts".into(), "https://plain.example.com/ads/7.ts"),
    ];
    let playlist = |lines: Vec<&str>| format!("#EXTM3U\n#EXTINF:4,\n{}\n", lines.join("\n#EXTINF:4,\n"));
    let written = playlist(references.iter().map(|(written, _)| written.as_str()).collect());
    let served = rig.send("GET", "/cat/{token}/vod/index.m3u8", &[], &|_| answer(200, &[], written.clone()));
    assert_eq!(String::from_utf8(served.body).unwrap(), playlist(references.iter().map(|&(_, led)| led).collect()));
}

#[test]
fn a_mistake_in_an_origin_is_named_and_quotes_no_secret() {
    let on = |name: &str| route("/", &[&format!("origin = '{name}'")]);
    let own = |settings: &str| format!("[origins.x]\nurl = 'https://x.example.com'\n{settings}{}", on("x"));
    let signed = "sigv4 = { region = 'r', credentials_file = 'file' }";
    for (tables, file, words) in [
        (ORIGINS.to_owned() + &on("buckt"), "", "no table under [origins] is named `buckt`"),
        (own("standby = 'y'"), "", "no table under [origins] is named `y`"),
        (own("standby = 'x'"), "", "its own standby"),
        (own("standby_after_ms = 500"), "", "goes with `standby`"),
        (own("keep_query = ['a']"), "", "`keep_query` goes with"),
        (own("query_file = 'sas'\nkeep_query = ['SIG']"), "", "no viewer may set it"),
        (own(&format!("query_file = 'sas'\n{signed}")), "", "only one of"),
        (own("query_file = 'file'"), "sig=short", "one escaped query"),
        (own("query_file = 'file'"), "sig=hunter2 and a space in it", "one escaped query"),
        (own(signed), "aws_secret_access_key = hunter2", "not JSON"),
        (own(signed), r#"{"secret_access_key": "hunter2"}"#, "has no `access_key_id`"),
        (own(signed), r#"{"AccessKeyId": "a", "SecretAccessKey": "hunter2\n"}"#, "`secret_access_key` must be"),
        (own("query_file = 'sas'").replace("https://x.example.com", "."), "", "a folder checks no credential"),
        ("[origins.'A.b']\nurl = 'https://x.example.com'".to_owned() + &on("A.b"), "", "lower-case letters"),
        (route("/", &["host = 'a.example.com:8443'"]), "", "no scheme, port or `*`"),
        (route("/", &["host = '*.example.com'"]), "", "no scheme, port or `*`"),
    ] {
        let project = project("", &tables);
        project.write("file", file);
        let mistake = mistake(&project);
        assert!(mistake.contains(words) && !mistake.contains("hunter2"), "{tables}: {mistake}");
    }
}

#[test]
fn the_default_origin_may_be_left_out_only_if_every_route_names_one() {
    let without_default = |tables: String| {
        let project = project("", &(ORIGINS.to_owned() + &tables));
        project
            .write("policy.toml", project.read("policy.toml").replace("origin = \"https://origin.example.com\"", ""));
        project
    };
    let named = route("/vod/", &["origin = 'plain'"]);
    assert!(mistake(&without_default(String::new())).contains("the policy has no `origin`"));
    assert!(mistake(&without_default(named.clone() + &route("/live/", &[]))).contains("this route has no `origin`"));
    let rig = Rig::of(without_default(named));
    assert_eq!(urls(&rig.get("/cat/{token}/vod/a.ts", &[])), ["https://plain.example.com/vod/a.ts"]);
    assert_eq!(rig.project.policy().warnings.iter().filter(|warning| warning.contains("no route uses")).count(), 3);
}
