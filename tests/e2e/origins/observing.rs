//! `mode = "observe"`. `tests/table/observing.cases.toml` has more, for every host.

use std::process::Command;

use catgate_control::time;
use catgate_core::text::to_base64;
use catgate_core::{Cache, Inquiry, Place, Request, block_on};
use catgate_tests::native::Native;
use serde_json::json;

use super::rig::*;

const OBSERVE: &str = "mode = 'observe'";
const DANGER: &str = "mode = 'observe'\ndanger_observe_opens_private_origins = true";

#[test]
fn the_log_predicts_the_verdict_and_guarded_files_stay_guarded() {
    let routes = [
        route("/vod/*/", &[]),
        route("/free/", &["public = true"]),
        route("/vod/new/", &["mode = 'enforce'"]),
        route("/secret/", &["mode = 'enforce'", "host = 'a.example.com'"]),
        route("/marked/*/", &[MARK]),
        route("/marked/*/uhd/", &[]),
    ];
    let observing = Rig::new(OBSERVE, &routes.concat());
    let project = &observing.project;
    project.write("policy.toml", project.read("policy.toml").replace(OBSERVE, ""));
    let (enforcing, expired) = (project.core(), project.token_with(|spec| spec.exp = Some(time::now() - 1)));
    let mut random = fastrand::Rng::with_seed(15);
    let (mut overlooked, mut refused) = (0, 0);
    for _ in 0..5000 {
        let token = pick(&mut random, &["", "", &observing.token, &expired, "junk"]).to_owned();
        let names = [
            "vod",
            "vod",
            "VOD",
            "new",
            "NEW",
            "free",
            "secret",
            "marked",
            "Marked",
            "%6darked",
            "t",
            "uhd",
            "a",
            "..",
            "",
            "x;y",
            "WMPaceInfo",
        ];
        let folders: String = (0..random.usize(1..5)).map(|_| format!("/{}", pick(&mut random, &names))).collect();
        let (path, headers) = (format!("{folders}/seg_1.m4s"), [("common-access-token", token.as_str())]);
        let (seen, real) =
            (observing.get(&path, &headers), Native::default().get(&enforcing, time::now(), &path, &headers));
        let record = seen.record();
        match record["would_deny"][0].as_str() {
            Some(reason) => {
                assert_eq!(
                    (reason, seen.status, &record["decision"]),
                    (real.reason().as_str(), 200, &json!("allow")),
                    "{path}"
                );
                assert!(has_flag(&seen, "observed") && seen.asked[0].cache == Cache::Bypass, "{path}");
                let file = seen.asked[0].url.to_lowercase().replace("%6d", "m");
                let names: Vec<_> = file.split('/').skip(3).collect();
                let is_guarded = matches!(
                    names[..],
                    ["vod", "new", _, ..] | ["secret", _, ..] | ["marked", _, _, ..] | ["a", "marked", _, _, ..]
                );
                assert!(!is_guarded && !file.contains("wmpaceinfo") && !file.contains(';'), "{path}");
                overlooked += 1;
            }
            None => {
                assert_eq!(seen.reason(), real.reason(), "{path}");
                assert_eq!(record["watermark"], real.record()["watermark"], "{path}");
                refused += usize::from(seen.status != 200);
            }
        }
    }
    assert!(overlooked > 1000 && refused > 1000, "{overlooked}, {refused}");
}

#[test]
fn the_log_line_has_its_documented_shape() {
    let rig = Rig::new("", &(route("/vod/*/", &[OBSERVE, "host = 'cdn.example.com'"]) + &route("/live/", &[])));
    let record = rig.get("/vod/t/1.ts?md5=abc", &[("user-agent", "hls.js/1.5")]).record();
    let expected = json!({
        "v": 1, "ts": record["ts"], "request_id": "0", "decision": "allow", "reason": "ok", "status": 200, "method": "GET",
        "path": "/vod/t/1.ts", "client_ip": "203.0.113.7", "route": "cdn.example.com/vod/*/", "user_agent": "hls.js/1.5",
        "would_deny": ["no_token"], "flags": ["observed", "would_refuse"],
    });
    assert_eq!(record, expected);
    let allowed = rig.get("/cat/{token}/vod/t/1.ts", &[]).record();
    assert!(allowed["sub"].is_string() && allowed["would_deny"].is_null() && allowed["flags"] == json!(["observed"]));
    let enforced = rig.get("/live/1.ts", &[("user-agent", "hls.js/1.5")]).record();
    assert!(
        enforced["reason"] == "no_token"
            && ["route", "user_agent", "flags"].iter().all(|&name| enforced[name].is_null())
    );

    let agent = |agent: &str| {
        let headers = [("user-agent", agent), ("cookie", "session=0a1b2c3d4e5f6a7b8c9d0e1f")];
        rig.get("/vod/t/1.ts?md5=q0JzXm3-T7vLw9Yk_2hRbA", &headers).record()["user_agent"].as_str().unwrap().to_owned()
    };
    assert_eq!(agent(&"é".repeat(500)), "é".repeat(200));
    assert_eq!(
        agent("App (q0JzXm3-T7vLw9Yk_2hRbA; x0a1b2c3d4e5f6a7b8c9d0e1f) {token}"),
        "App ([token]; [token]) [token]"
    );
    assert_eq!(agent(&format!("{} {{token}}", "x".repeat(180))), format!("{} [token]", "x".repeat(180)));
}

#[test]
fn a_signed_link_is_judged_and_still_reaches_the_origin_that_checks_it() {
    let issuer = "[[issuer]]\nname = 'links'\nformat = 'secure_link'\nkeys = 'links.json'\nrenew = true\n\
                  template = '$secure_link_expires$uri $secret'";
    let project = project(OBSERVE, &(issuer.to_owned() + &route("/vod/*/", &[])));
    let keys = [json!({ "kty": "oct", "kid": "link", "k": to_base64(HEADER_SECRET) })];
    project.write("links.json", json!({ "keys": keys }).to_string());
    let (path, expires) = ("/vod/t/master.m3u8", time::now() + 300);
    project.write("signed", format!("{expires}{path} {HEADER_SECRET}"));
    let md5 = Command::new("openssl").args(["md5", "-binary"]).arg(project.path("signed")).output().unwrap().stdout;
    let rig = Rig::of(project);
    for (expires, would_deny, flags) in [
        (expires, json!(null), json!(["observed", "would_redirect"])),
        (expires + 1, json!(["bad_signature"]), json!(["observed", "would_refuse"])),
    ] {
        let target = format!("{path}?expires={expires}&a=1&md5={}", to_base64(&md5));
        let served = rig.get(&target, &[]);
        assert_eq!((served.status, urls(&served)), (200, vec![&*format!("https://origin.example.com{target}")]));
        assert_eq!([&served.record()["would_deny"], &served.record()["flags"]], [&would_deny, &flags]);
        assert_eq!(served.asked[0].cache, Cache::Bypass);
    }
}

#[test]
fn a_private_origin_stays_shut_unless_the_policy_says_otherwise() {
    for name in ["web", "blob", "bucket"] {
        let tables = ORIGINS.to_owned() + &route("/vod/", &[&format!("origin = '{name}'")]);
        for (top, prefix, is_opened) in [(OBSERVE, "", false), (OBSERVE, "/cat/{token}", true), (DANGER, "", true)] {
            let served = Rig::new(top, &tables).get(&format!("{prefix}/vod/1.ts?mine=1"), &[]);
            let asked = &served.asked[0];
            let has_credential =
                [HEADER_SECRET, SAS_SIGNATURE, "Signature="].iter().any(|secret| format!("{asked:?}").contains(secret));
            assert_eq!(has_credential, is_opened, "{name}: {top}");
            // Only a bucket's answer depends on nothing that the viewer sent.
            let is_shared = is_opened && name != "web";
            assert_eq!(
                (asked.cache != Cache::Bypass, !asked.url.contains("mine")),
                (is_shared, is_shared),
                "{name}: {top}"
            );
            assert_eq!(served.headers.text("cache-control").as_deref(), Some("private"));
        }
    }
}

#[test]
fn a_url_with_no_normal_form_goes_on_only_where_it_can_reach_nothing_guarded() {
    let with_base_path = project(OBSERVE, "");
    with_base_path.write(
        "policy.toml",
        with_base_path.read("policy.toml").replace("origin.example.com", "origin.example.com/hls"),
    );
    let secret = "[origin_auth]\nheader = 'X-Edge'\nsecret_file = 'secret'";
    for (project, is_sent) in [
        (project(OBSERVE, ""), true),
        (project(DANGER, &(route("/vod/", &[]) + secret)), true),
        (project("", &route("/", &[OBSERVE])), false),
        (project(OBSERVE, &route("/new/", &["mode = 'enforce'"])), false),
        (project(OBSERVE, &route("/new/*/", &[MARK])), false),
        (project(OBSERVE, &(ORIGINS.to_owned() + &route("/new/", &["origin = 'plain'"]))), false),
        (with_base_path, false),
    ] {
        let served = Rig::of(project).get("/vod//..%2F1.ts;jsessionid=1", &[]);
        assert_eq!(served.status, if is_sent { 200 } else { 400 }, "{}", served.line);
        assert_eq!(
            urls(&served),
            Vec::from_iter(is_sent.then_some("https://origin.example.com/vod//..%2F1.ts;jsessionid=1"))
        );
        assert!(served.asked.iter().all(|asked| asked.headers.text("x-edge").is_none()));
    }
}

#[test]
fn a_store_outage_stops_nobody_and_licences_are_not_relaxed() {
    let project = project(OBSERVE, &route("/vod/*/", &["rights = 'rights.json'"]));
    project
        .write("rights.json", std::fs::read(catgate_tests::tools::workspace().join("policies/rights.json")).unwrap());
    let mut rig = Rig::of(project);
    rig.is_store_down = true;
    let served = rig.get("/cat/{token}/vod/t/1.ts", &[]);
    assert_eq!((served.status, &served.record()["would_deny"]), (200, &json!(["unavailable"])));
    assert!(served.record()["error"].is_string() && served.record()["sub"].is_string());

    let (edge, host, url) =
        (rig.project.core(), Native::default(), format!("https://keys.example.com/?CAT={}", rig.token));
    let request = Request {
        id: "0".into(),
        now_ms: time::now() * 1000,
        peer: None,
        method: "GET".into(),
        url,
        headers: Default::default(),
    };
    let mut inquiry = Inquiry::new(&edge, &request);
    let bearers = inquiry.bearers(&host).unwrap();
    let place = Place { route: edge.bundle().routes.first(), path: "/vod/t/".into() };
    assert!(block_on(inquiry.is_served(&bearers[0], &place, &host)).is_err());
}

#[test]
fn a_cap_is_applied_only_where_a_refusal_would_stop_the_picture() {
    let master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nsd/i.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhd/i.m3u8\n";
    for (top, origin, is_whole) in [(OBSERVE, "plain", true), (OBSERVE, "bucket", false), (DANGER, "bucket", true)] {
        let settings = [&format!("origin = '{origin}'"), "heights = { 'sd/' = 360, 'hd/' = 1080 }"];
        let mut rig = Rig::new(top, &(ORIGINS.to_owned() + &route("/vod/*/", &settings)));
        rig.token = rig.project.token_with(|spec| spec.claims.extend([("max_height".into(), 720.into())]));
        let served = rig.send("GET", "/cat/{token}/vod/title_12345/master.m3u8", &[], &|_| answer(200, &[], master));
        assert_eq!((served.status, served.body == master.as_bytes()), (200, is_whole), "{top}: {origin}");
        assert_eq!(rig.get("/cat/{token}/vod/title_12345/hd/1.ts", &[]).record()["would_deny"], json!(["quality"]));
    }
}

#[test]
fn a_marked_route_cannot_be_told_to_observe() {
    assert!(mistake(&project("", &route("/vod/*/", &[MARK, OBSERVE]))).contains("this route is marked"));
    let inside = |settings: &[&str]| project("", &(route("/vod/*/", &[MARK]) + &route("/vod/*/extras/", settings)));
    assert!(mistake(&inside(&[OBSERVE])).contains("has the mark of `/vod/*/`"));
    assert_eq!(Rig::of(inside(&[OBSERVE, "watermark = false"])).get("/vod/t/extras/1.ts", &[]).status, 200);
}

#[test]
fn the_commands_say_so_and_still_tell_of_refusals() {
    let project = project(OBSERVE, &(route("/vod/*/", &[]) + &route("/marked/*/", &[MARK])));
    let loud = "OBSERVING, NOT ENFORCING except on `/marked/*/`";
    assert!(project.build("spin").stderr.contains(loud));
    assert!(catgate_tests::edge::Edge::watching(&project).notices.all().concat().contains(loud));
    let check = project.run(&["check", "/vod/t/1.ts?md5=q0JzXm3-T7vLw9Yk_2hRbA"]);
    assert!(check.stderr.contains(loud), "{check:?}");
    let said = check.ok();
    assert!(said.contains("enforcing would DENY no_token") && !said.contains("q0JzXm3"), "{said}");

    let case = |name: &str, expect: &str| {
        format!("[[case]]\nname = '{name}'\nurl = '/vod/t/1.ts'\ntoken = false\nexpect = {expect}\n")
    };
    let cases = [
        case("refused", "{ reason = 'no_token', status = 401 }"),
        case("logged", "{ reason = 'ok', log = { would_deny = ['no_token'] } }"),
        case("wrong", "{ reason = 'ok' }"),
    ];
    project.write("policy.cases.toml", format!("version = 1\n{}", cases.concat()));
    let run = project.run(&["policy", "test"]);
    assert!(run.stdout.contains("FAIL  wrong") && run.stdout.contains("2 passed, 1 failed"), "{run:?}");
}

#[test]
fn a_private_origins_manifest_that_loses_a_sas_is_led_through_the_edge_even_when_asked_for_in_part() {
    let routes = route("/vod/", &["origin = 'web'"]) + &route("/media/", &["origin = 'blob'"]);
    let rig = Rig::new("mode = 'observe'", &(ORIGINS.to_owned() + &routes));
    let playlist =
        format!("#EXTM3U\n#EXTINF:4,\nhttps://blob.example.com/container/media/1.ts?{}\n", super::rig::sas());
    let served = rig.send("GET", "/cat/{token}/vod/list", &[("cookie", "theirs=1"), ("range", "bytes=0-")], &|asked| {
        let status = if asked.headers.joined("range").is_some() { 206 } else { 200 };
        answer(status, &[("content-type", "application/vnd.apple.mpegurl")], playlist.clone())
    });
    assert_eq!(String::from_utf8(served.body).unwrap(), "#EXTM3U\n#EXTINF:4,\n../media/1.ts\n");
}
