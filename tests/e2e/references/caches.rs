//! No shared cache may keep an answer that depended on who asked.

use catgate_tests::native::Native;
use fastrand::Rng;

use super::rig::{CARRIERS, Rig};

/// What one make of cache or another obeys before `Cache-Control`, and one that none does yet.
const OVERRIDES: [&str; 10] = [
    "Akamai-Cache-Control",
    "CDN-Cache-Control",
    "Cloudflare-CDN-Cache-Control",
    "Edge-Control",
    "Expires",
    "Netlify-CDN-Cache-Control",
    "Surrogate-Control",
    "X-Accel-Expires",
    "X-LiteSpeed-Cache-Control",
    "X-Not-Yet-Invented",
];
const DIRECTIVES: [&str; 9] = [
    "public",
    "s-maxage=86400",
    "S-MAXAGE=\"9\"",
    "max-age=60",
    "max-age=1 s-maxage=9",
    "private=\"set-cookie\"",
    "no-cache=\"a,public\"",
    "stale-while-revalidate=9",
    "immutable",
];

#[test]
fn whatever_the_origin_says_a_guarded_answer_is_private() {
    let routes =
        "[[route]]\npath = \"/free/\"\npublic = true\n[[route]]\npath = \"/watched/\"\npublic = true\nvpn = \"warn\"";
    let (rig, mut random) = (Rig::new("", routes), Rng::with_seed(8));
    for _ in 0..2000 {
        let mut origin = Native::serving("#EXTM3U\n/vod/t/1\n");
        origin.status = random.choice([200, 206, 301, 304, 404, 500]);
        (0..random.u8(..4)).for_each(|_| origin.headers.append("cache-control", random.choice(DIRECTIVES).unwrap()));
        (0..random.u8(..3)).for_each(|_| origin.headers.append(random.choice(OVERRIDES).unwrap(), "max-age=9"));
        let (carrier, folder) =
            (random.choice(CARRIERS).unwrap(), random.choice(["/vod/t", "/watched", "/free"]).unwrap());
        let path = format!("{folder}/{}", random.choice(["1.ts", "i.m3u8"]).unwrap());
        let (_, served) = rig.open(&origin, carrier, rig.url(carrier, &path));

        let sent = served.headers.text("cache-control");
        if folder == "/free" && !rig.has_token(&String::from_utf8_lossy(&served.body)) {
            assert_eq!(sent, origin.headers.text("cache-control"), "an open answer stays cacheable");
            continue;
        }
        let (sent, for_browser) = (sent.unwrap(), ["private", "max-age=60", "no-cache", "no-store", "immutable"]);
        assert!(sent.starts_with("private") && sent.split(", ").all(|one| for_browser.contains(&one)), "{sent}");
        assert!(OVERRIDES.iter().all(|name| served.headers.text(name).is_none()), "{:?}", served.headers);
    }
}
