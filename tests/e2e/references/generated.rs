//! However a reference is spelt and nested, a player reaches our content with a token, and a stranger gets none.

use catgate_tests::native::Native;
use fastrand::Rng;
use serde_json::{Value, json};
use url::Url;

use super::rig::{CARRIERS, Carrier, Rig, SECOND_CDN, between, last_line};

/// Stands for the document's own site, which is the origin's to its author.
const HOME: &str = "home.invalid";

fn reference(random: &mut Rng) -> String {
    const SITES: [&str; 24] = [
        "https://origin.example.com",
        "https://origin.example.com",
        "http://origin.example.com",
        "HTTPS://Origin.Example.COM:443",
        "//origin.example.com",
        "https://user:pw@origin.example.com.",
        "https:///%6frigin.example.com:0443",
        "https:\\\\origin.example.com",
        "https://origin.example.com:8443",
        "https://cdn.example.com",
        "http://cdn.example.com",
        "//CDN.example.com:443",
        "https://cdn.example.com.",
        "https://cdn-b.example.com",
        "//cdn-b.example.com:443",
        "http://cdn-b.example.com",
        "https://ads.example.net",
        "//ads.example.net",
        "/\\ads.example.net",
        "https://cdn.example.com@ads.example.net",
        "https://cdn.example.com.example.net",
        "https://ads.example.net\\@cdn.example.com",
        "https://cdn.example.com\\@ads.example.net",
        "http:ads.example.net",
    ];
    const ROOTS: [&str; 6] = ["/bucket/vod/t/", "/bucket/vod/t/", "/vod/t/", "/%62ucket/vod/", "/bucket/", "/"];
    const STEPS: [&str; 12] =
        ["a/", "hls/", "t/", "vod/t/", "bucket/", "../", "../", "../../../", "./", "%2E%2e/", "b\\", "c:d/"];
    let start = match random.u8(..4) {
        0 | 1 => [random.choice(SITES).unwrap(), random.choice(ROOTS).unwrap()].concat(),
        2 => random.choice(ROOTS).unwrap().into(),
        _ => random.choice(["", "", "", "./", "https:"]).unwrap().into(),
    };
    (0..random.u8(..4)).fold(start, |text, _| text + random.choice(STEPS).unwrap())
}

fn file(random: &mut Rng) -> String {
    let name = random.choice(["1.jpg", "1.jpg", "x", "%31.jpg", "s:1.jpg"]).unwrap();
    [&reference(random), name, random.choice(["", "", "?a=1&b=/2", "#xywh=0,0,1,1", "?u=//x#y"]).unwrap()].concat()
}

/// `None` where the chain has something that is not an HTTP URL. A base of ours has the edge's scheme, as `//host` must.
fn resolve(start: &Url, chain: &[String], base_path: &str) -> Option<Url> {
    chain.iter().try_fold(start.clone(), |mut base, next| {
        if ours(&base, base_path).is_some() {
            base.set_scheme("https").unwrap();
        }
        base.join(next).ok().filter(|url| url.scheme().starts_with("http"))
    })
}

/// The path and query at the edge, where `meant` is our content.
fn ours(meant: &Url, base_path: &str) -> Option<String> {
    let path = meant.path().replacen("/%62ucket/", "/bucket/", 1);
    let inside = path.strip_prefix(base_path).filter(|rest| rest.starts_with('/'));
    let path = match (meant.scheme(), meant.host_str()?.trim_end_matches('.'), meant.port()) {
        (_, HOME, _) => inside.unwrap_or(&path),
        (_, "origin.example.com", None | Some(443)) => inside?,
        (_, "cdn.example.com", None | Some(443)) | ("https", "cdn-b.example.com", None) => &path,
        _ => return None,
    };
    let path = path.replace("%31", "1").replace("%62", "b");
    Some(meant.query().map_or_else(|| path.clone(), |query| format!("{path}?{query}")))
}

type Reader = Box<dyn Fn(&str) -> Vec<String>>;

/// A document that has the chain in it, and how to read the chain back out.
struct Document {
    name: &'static str,
    origin: Native,
    chain: Vec<String>,
    read: Reader,
}

impl Document {
    fn random(random: &mut Rng) -> Self {
        let target = file(random);
        let simple = |name, text: String, start: &'static str, end: &'static str| Self {
            name,
            origin: Native::serving(text),
            chain: vec![target.clone()],
            read: Box::new(move |edited| vec![between(edited, start, end)]),
        };
        let json = |name, value: Value, pointer: &'static str| Self {
            name,
            origin: Native::serving(value.to_string()),
            chain: vec![target.clone()],
            read: Box::new(move |edited| {
                vec![serde_json::from_str::<Value>(edited).unwrap().pointer(pointer).unwrap().as_str().unwrap().into()]
            }),
        };
        let xml = target.replace('&', "&amp;");
        match random.u8(..14) {
            // After others, whose folder the edge may remember.
            0 => simple(
                "i.m3u8",
                format!("#EXTM3U\n{}\n{target}\n#LAST\r\n{target}\r\n", file(random)),
                "#LAST\r\n",
                "\r",
            ),
            1 => simple(
                "i.m3u8",
                format!("#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"{target}\",IV=0x1\n"),
                "URI=\"",
                "\"",
            ),
            2 => simple("i.m3u8", format!("#EXTM3U\n#EXT-X-DATERANGE:X-ASSET-LIST=\"{target}\"\n"), "LIST=\"", "\""),
            3 => Self::with_variable(random, target),
            4 => json("steer.json", json!({ "VERSION": 1, "RELOAD-URI": target }), "/RELOAD-URI"),
            5 => json("ads.json", json!({ "ASSETS": [{ "URI": target, "DURATION": 1.5 }] }), "/ASSETS/0/URI"),
            6 if target.contains("jpg") => {
                simple("t.vtt", format!("WEBVTT\n\n00:00.000 --> 00:05.000\n{target}\n"), "05.000\n", "\n")
            }
            7 => {
                let mut origin = Native::default();
                origin.status = Some(302);
                origin.headers.set("location", &target);
                Self { name: "old.mp4", origin, chain: vec![target], read: Box::new(|location| vec![location.into()]) }
            }
            8 => simple("a.mpd", format!("<MPD><Location>{xml}</Location><Period/></MPD>"), "<Location>", "<"),
            9 => simple("a.mpd", format!("<MPD><Period xlink:href=\"{xml}\"/></MPD>"), "href=\"", "\""),
            _ => Self::nested(random, target),
        }
    }

    /// Any stretch of the reference is in a variable.
    fn with_variable(random: &mut Rng, target: String) -> Self {
        let start = random.usize(..target.len()) * usize::from(random.bool());
        let end = random.usize(start..=target.len());
        let (before, value, after) = (&target[..start], &target[start..end], &target[end..]);
        let text = format!("#EXTM3U\n#EXT-X-DEFINE:NAME=\"v\",VALUE=\"{value}\"\n{before}{{$v}}{after}");
        let read = |edited: &str| vec![last_line(edited).replace("{$v}", &between(edited, "VALUE=\"", "\""))];
        Self { name: "i.m3u8", origin: Native::serving(text), chain: vec![target], read: Box::new(read) }
    }

    /// Base URLs at any levels, and a template at any one, before or after them.
    fn nested(random: &mut Rng, target: String) -> Self {
        let (mut text, mut chain, level) = (String::new(), Vec::new(), random.usize(1..4));
        let names = ["MPD", "Period", "AdaptationSet", "Representation"];
        for (depth, name) in names.into_iter().enumerate() {
            let base = random.bool().then(|| reference(random)).filter(|base| !base.is_empty());
            let mut children =
                vec![base.iter().map(|base| format!("<BaseURL>\n {base} </BaseURL>")).collect::<String>()];
            children.extend(
                (depth == level).then(|| format!("<SegmentTemplate media='{}'/>", target.replace('&', "&#38;"))),
            );
            random.shuffle(&mut children);
            text += &format!("<{name}>{}", children.concat());
            chain.extend(base);
        }
        text.extend(names.iter().rev().map(|name| format!("</{name}>")));
        chain.push(target);
        let read = |edited: &str| {
            let bases = edited.split("<BaseURL>").skip(1).map(|rest| between(rest, "\n ", " <"));
            bases.chain([between(edited, "media='", "'").replace("&#38;", "&")]).collect()
        };
        Self { name: "a.mpd", origin: Native::serving(text), chain, read: Box::new(read) }
    }
}

#[test]
fn every_reference_to_our_content_arrives_with_a_token_and_no_stranger_gets_one() {
    let policies = [SECOND_CDN.into(), format!("{SECOND_CDN}\n[token]\npath = []")];
    let (mut random, mut arrivals, mut strangers) = (Rng::with_seed(13), 0, 0);
    for (base_path, policy) in
        ["", "/bucket"].into_iter().flat_map(|base| policies.iter().map(move |policy| (base, policy)))
    {
        let rig = Rig::new(base_path, policy);
        let has_path = |carrier| matches!(carrier, Carrier::Path | Carrier::Renewed);
        let carriers: Vec<_> =
            CARRIERS.into_iter().filter(|&carrier| !has_path(carrier) || !policy.contains("[]")).collect();
        for _ in 0..5000 {
            let (document, carrier) = (Document::random(&mut random), *random.choice(&carriers).unwrap());
            let path = format!("/vod/t/hls/{}", document.name);
            let on_origin: Url = format!("https://{HOME}{base_path}{path}").parse().unwrap();
            let Some(meant) = resolve(&on_origin, &document.chain, base_path) else { continue };

            let (url, served) = rig.open(&document.origin, carrier, rig.url(carrier, &path));
            let edited =
                served.headers.text("location").unwrap_or_else(|| String::from_utf8_lossy(&served.body).into());
            let story = format!("{carrier:?} {base_path} {policy}\n{:?}\n{edited}\n{}", document.chain, served.line);
            assert!(matches!(served.status, 200 | 302), "{story}");
            let reached = resolve(&url, &(document.read)(&edited), base_path).unwrap_or_else(|| panic!("{story}"));
            match ours(&meant, base_path) {
                Some(target) => {
                    assert_eq!(rig.fetched(carrier, &reached), Ok(target), "{story}");
                    assert_eq!(reached.fragment(), meant.fragment(), "{story}");
                    assert_eq!(
                        reached.host_str() == Some("cdn-b.example.com"),
                        meant.host_str() == Some("cdn-b.example.com")
                    );
                    arrivals += 1;
                }
                // Outside the base path, the origin has nothing that the edge could serve.
                None if meant.host_str().is_some_and(|host| host.starts_with("origin.")) => {
                    assert!(
                        !rig.has_token(reached.as_str()) || reached.host_str() == Some("cdn.example.com"),
                        "{story}"
                    );
                }
                None => {
                    assert_eq!(reached, meant, "{story}");
                    strangers += 1;
                }
            }
        }
    }
    assert!(arrivals > 10_000 && strangers > 2000, "only {arrivals} and {strangers}, so little was tested");
}
