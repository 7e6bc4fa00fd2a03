//! What the Fastly module and the Worker ask of their platforms' caches, and Fastly's shield.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use catgate_tests::hosts::workerd::{self, Front};
use catgate_tests::hosts::{Server, viceroy, wait_for};
use catgate_tests::origin::{Origin, closed_port, response};
use catgate_tests::project::{Project, SEGMENT, TITLE};
use catgate_tests::{big_file, client};
use serde_json::json;

const ORIGIN_SECRET: &str = "the origin's own long secret";

fn ranged(server: &Server, token: &str, file: &str, range: &str) -> client::Reply {
    client::send(server.address, "GET", &format!("/cat/{token}{TITLE}{file}"), &[("range", range)])
}

#[test]
fn on_fastly_each_range_of_a_large_file_is_fetched_once() {
    let misses = AtomicUsize::new(0);
    let origin = Origin::new(move |asked| match asked.target.strip_prefix(TITLE).unwrap_or_default() {
        "late.mp4" if misses.fetch_add(1, Ordering::SeqCst) == 0 => {
            response(404, &[("cache-control", "max-age=600")], "")
        }
        "private.mp4" => response(206, &[("content-range", "bytes 0-1/9"), ("cache-control", "private")], "ab"),
        "cut.mp4" => b"HTTP/1.1 206 OK\r\ncontent-range: bytes 0-9/99\r\ncontent-length: 10\r\n\r\nhalf".into(),
        _ => {
            std::thread::sleep(Duration::from_millis(200));
            big_file::answer(asked)
        }
    });
    let project = Project::with_origin(&origin.url());
    project.build("fastly").ok();
    let (server, token) = (&viceroy::start(&project.path("fastly")), &project.token());

    // Viceroy looks at each backend as it starts.
    origin.take();
    std::thread::scope(|scope| {
        for first in (0..12).map(|viewer| 2_500_000_000 + viewer % 2 * 300_000) {
            scope.spawn(move || {
                let last = first + 299_999;
                let reply = ranged(server, token, "film.mp4", &format!("bytes={first}-{last}"));
                assert_eq!(reply.header("content-range"), Some(format!("bytes {first}-{last}/{}", big_file::SIZE)));
                assert!(reply.status == 206 && reply.body == big_file::bytes(first, last));
            });
        }
    });
    assert_eq!(origin.take().len(), 2);
    assert_eq!(ranged(server, "forged", "film.mp4", "bytes=2500000000-2500299999").status, 403);

    for (file, range) in [("private.mp4", "bytes=0-1"), ("film.mp4", "bytes=2999999990-"), ("film.mp4", "bytes=-10")] {
        assert_eq!([(); 2].map(|()| ranged(server, token, file, range).status), [206; 2]);
        assert_eq!(origin.take().len(), 2, "{file} {range}");
    }
    for _ in 0..2 {
        let cut = ranged(server, token, "cut.mp4", "bytes=0-9");
        assert_eq!(cut.status, 502);
        std::thread::sleep(Duration::from_millis(1100));
    }
    assert_eq!(origin.take().len(), 2, "half a range is not kept");
    assert_eq!(ranged(server, token, "late.mp4", "bytes=0-9").status, 404);
    std::thread::sleep(Duration::from_millis(1100));
    assert_eq!(ranged(server, token, "late.mp4", "bytes=0-9").status, 206);
}

#[test]
fn the_worker_asks_again_for_a_playlist_that_the_cache_kept_too_long() {
    // It plays Cloudflare's cache too, which workerd lacks.
    let origin = Origin::new(|asked| match asked.headers.text("cache-control") {
        Some(_) => response(200, &[], "#EXTM3U\n#new\n"),
        None => response(200, &[("cf-cache-status", "HIT"), ("age", "30")], "#EXTM3U\n#old\n"),
    });
    let project = Project::with_origin(&origin.url());
    project.build("workers").ok();
    let server = workerd::start(&project.path("workers"), Front::Nothing);
    assert!(server.get(&project.token(), &format!("{TITLE}live.m3u8")).text().contains("#new"));
    assert!(server.get(&project.token(), SEGMENT).text().contains("#old"));
}

/// One service at two locations.
struct Shielded {
    project: Project,
    origin: Origin,
    shield: Server,
}

impl Shielded {
    fn start() -> Self {
        let origin = Origin::new(|asked| match asked.target.strip_prefix(TITLE) {
            Some("film.mp4") => big_file::answer(asked),
            Some("broken.m4s") => Vec::new(),
            Some("missing.m4s") => response(404, &[], ORIGIN_SECRET),
            _ => response(200, &[], &asked.target),
        });
        let project = Project::with_origin(&origin.url());
        project.write("origin.secret", ORIGIN_SECRET);
        project.write("shield.secret", "the shield's own long secret");
        project.extend_policy(
            "[origin_auth]\nheader = \"X-Edge-Auth\"\nsecret_file = \"origin.secret\"\n\
             [shield]\nsite = \"stockholm-bma\"\nsecret_file = \"shield.secret\"",
        );
        project.build("fastly").ok();
        Self { shield: viceroy::start(&project.path("fastly")), project, origin }
    }

    /// Another location, which finds the shield at `url`.
    fn location(&self, name: &str, url: &str) -> Server {
        self.project.run(&["build", "--target", "fastly", "--out", name]).ok();
        let (file, remote) =
            (format!("{name}/fastly.toml"), format!("{{ encrypted = '{url}', unencrypted = '{url}' }}"));
        self.project.write(&file, self.project.read(&file).replace("\"Local\"", &remote));
        viceroy::start(&self.project.path(name))
    }
}

#[test]
fn locations_reach_the_origin_through_the_shield_and_round_it_when_it_fails() {
    let service = Shielded::start();
    let (url, token) = (format!("http://{}", service.shield.address), service.project.token());
    let [one, other] = ["one", "other"].map(|name| service.location(name, &url));
    service.origin.take();
    for server in [&one, &other, &one, &service.shield] {
        let reply = ranged(server, &token, "film.mp4", "bytes=500-599");
        assert_eq!((&reply.body, &server.record(&reply)["flags"]), (&big_file::bytes(500, 599), &json!(null)));
        assert_eq!(reply.header("catgate-shield"), None);
    }
    let asked = service.origin.take();
    assert_eq!(asked.len(), 1, "three locations share the shield's copy");
    assert_eq!(asked[0].headers.text("x-edge-auth").as_deref(), Some(ORIGIN_SECRET));
    assert_eq!(asked[0].headers.text("catgate-shield"), None);
    assert_eq!(service.shield.records().len(), 1, "the shield logs only its own viewer");

    assert_eq!(one.get(&token, SEGMENT).text(), SEGMENT);
    let missing = one.get(&token, &format!("{TITLE}missing.m4s"));
    assert!(missing.status == 404 && !missing.text().contains(ORIGIN_SECRET));
    let broken = one.get(&token, &format!("{TITLE}broken.m4s"));
    assert_eq!((broken.status, &one.record(&broken)["flags"]), (502, &json!(["origin_unreachable"])));
    assert_eq!(service.origin.take().len(), 3);

    let cut_off = service.location("cut-off", &format!("http://{}", closed_port()));
    service.project.write("shield.secret", "a secret that the shield has yet to get");
    for server in [cut_off, service.location("ahead", &url)] {
        let reply = server.get(&token, SEGMENT);
        assert_eq!((reply.text().as_str(), &server.record(&reply)["flags"]), (SEGMENT, &json!(["shield_missed"])));
    }
}

#[test]
fn the_shield_takes_only_signed_orders_and_they_hold_no_secret() {
    let (service, listener) = (Shielded::start(), Origin::echo());
    let token = service.project.token();
    service.location("one", &listener.url()).get(&token, SEGMENT);
    let order = wait_for(Duration::from_secs(10), || listener.take().pop()).unwrap();
    assert!(![token.as_str(), ORIGIN_SECRET].iter().any(|secret| format!("{order:?}").contains(secret)));

    assert!(!order.target.contains("seg_0"), "a shield that refuses it would log the variant");

    let signed = order.headers.text("catgate-shield").unwrap();
    let send = |header: &str| client::send(service.shield.address, "GET", "/other.m4s", &[("catgate-shield", header)]);
    assert_eq!(send(&signed).text(), SEGMENT, "an order fetches its own file, and no other");
    let parts: Vec<_> = signed.split('.').collect();
    let elsewhere = catgate_core::text::to_base64("/vod/other/seg_0.m4s");
    for (index, other) in [(0, format!("{}1", parts[0])), (1, "Z2Vv".into()), (2, elsewhere), (3, String::new())] {
        let mut forged = parts.clone();
        forged[index] = &other;
        assert_eq!(send(&forged.join(".")).status, 401, "part {index}");
    }
}

#[test]
fn a_standby_is_asked_directly_when_the_shield_hangs() {
    let (service, standby) = (Shielded::start(), Origin::echo());
    service.project.extend_policy(&format!(
        "[origins.first]\nurl = \"{}\"\nstandby = \"second\"\nstandby_after_ms = 300\n[origins.second]\nurl = \"{}\"\n\
         [[route]]\npath = \"/vod/*/\"\norigin = \"first\"",
        service.origin.url(),
        standby.url()
    ));
    let hung = Origin::new(|_| {
        std::thread::sleep(Duration::from_secs(30));
        Vec::new()
    });
    let location = service.location("one", &hung.url());
    let reply = location.get(&service.project.token(), SEGMENT);
    assert_eq!(
        (reply.text().as_str(), &location.record(&reply)["flags"]),
        (SEGMENT, &json!(["standby", "shield_missed"]))
    );
}
