//! Minting and refreshing.

use catgate_control::time::{DAY, HOUR};
use catgate_service::{MintRequest, Viewer};
use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project, TITLE};
use catgate_tests::service::Service;
use serde_json::json;

use super::{Rig, error, exported, going_on, refusal, request, text};

#[test]
fn the_edge_enforces_what_was_asked_for_and_a_refresh_keeps_it() {
    let project = Project::sample();
    let (service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    for (format, fixed_line) in [("cwt", true), ("jws", true), ("cwt", false)] {
        let first = service.mint(json!({
            "account": "alice", "paths": TITLE, "user_agent": "TV/1", "format": format,
            "ip": ["203.0.113.7", "2001:db8:0:1::7"], "fixed_line": fixed_line,
        }));
        let (_, second) = service.as_backend("POST", "/v1/tokens/refresh", json!({ "token": first["token"] }));
        assert_eq!((&second["session"], &second["expires_in"]), (&first["session"], &json!(300)));
        assert_ne!(second["token_id"], first["token_id"]);

        for issued in [first, second] {
            let ask = |address: &str, path, agent| {
                edge.simulator.set_client_ip(address.parse().ok());
                edge.record(&edge.send("GET", text(&issued["token"]), path, &[("user-agent", agent)]))
            };
            let record = ask("203.0.113.200", MASTER, "TV/1");
            assert_eq!(
                [&record["reason"], &record["sub"], &record["acct"], &record["token_id"]],
                [&json!("ok"), &issued["session"], &issued["acct"], &issued["token_id"]]
            );
            assert_eq!(ask("2001:db8:0:ff::1", MASTER, "TV/1")["reason"], "ok");
            assert_eq!(ask("198.51.100.1", MASTER, "TV/1")["reason"], if fixed_line { "ip" } else { "ok" });
            assert_eq!(ask("203.0.113.7", MASTER, "curl")["reason"], "user_agent");
            assert_eq!(ask("203.0.113.7", "/vod/other/master.m3u8", "TV/1")["reason"], "path");
        }
    }
    let elsewhere = service.mint(json!({ "account": "alice", "paths": TITLE, "cdn": "other" }));
    assert_eq!(edge.reason(text(&elsewhere["token"]), MASTER), "wrong_audience");
    assert_eq!(service.mint(json!({ "account": "alice", "paths": TITLE, "runtime": 5400 }))["expires_in"], 12_600);
    assert!(!edge.log.all().concat().contains("alice"));
}

#[test]
fn a_bad_request_is_told_why_and_leaves_no_record() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    for (members, expected) in [
        (json!({ "account": "" }), "`account` must have 1 to 256 bytes"),
        (json!({ "account": "a\u{1b}[2J" }), "no control character"),
        (json!({ "account": project.token() }), "a whole token"),
        (json!({ "paths": [] }), "`paths` is empty"),
        (json!({ "paths": "vod/" }), "does not start with `/`"),
        (json!({ "paths": ["/a/", "/b/"] }), "give `title`"),
        (json!({ "paths": "^/(", "title": "a" }), "regular expression"),
        (json!({ "fixed_line": true }), "needs the viewer's `ip`"),
        (json!({ "ip": "203.0.113.0/24" }), "IP address"),
        (json!({ "runtime": 5_400_000 }), "`max_lifetime` is 2 d"),
        (json!({ "market": "UK" }), "write `GB`"),
        (json!({ "runtime": 0 }), "`runtime` is 0"),
        (json!({ "max_height": 0 }), "`max_height` is 0"),
        (json!({ "user_agent": "" }), "`user_agent` is empty"),
        (json!({ "cdn": ["fastly", ""] }), "`cdn` is empty"),
        (json!({ "ip": "" }), "`ip`"),
        (json!({ "title": "" }), "`title` must have"),
        (json!({ "session": "" }), "`session` must have"),
        (json!({ "market": "" }), "`market`"),
        (json!({ "format": "" }), "`format`"),
        (json!({ "now": 0 }), "unknown field `now`"),
    ] {
        let mut request = json!({ "account": "alice", "paths": TITLE });
        request.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
        let (status, body) = service.as_backend("POST", "/v1/tokens", request);
        assert!(status == 400 && text(&body["message"]).contains(expected), "{members}: {status} {body}");
    }
    assert_eq!(error(service.as_backend("POST", "/v1/tokens", json!(["alice", TITLE]))), "400 bad_request");
    assert!(service.audit("kind=mint").is_empty());
}

#[test]
fn of_many_refreshes_at_once_only_one_passes() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    let body = json!({ "token": service.mint_for("alice")["token"] }).to_string();
    let credential = format!("Bearer {}", service.backend);
    let refresh = || service.api.send("POST", "/v1/tokens/refresh", &[("authorization", &credential)], body.as_bytes());
    let replies = std::thread::scope(|scope| [(); 8].map(|()| scope.spawn(refresh)).map(|reply| reply.join().unwrap()));
    let (passed, refused): (Vec<_>, Vec<_>) = replies.iter().partition(|reply| reply.status == 200);
    assert_eq!(passed.len(), 1);
    for reply in refused {
        assert_eq!(reply.status, 429);
        assert!((1..=60).contains(&reply.header("retry-after").unwrap().parse().unwrap()));
    }
}

#[test]
fn a_playback_session_gets_two_tokens_in_any_minute_even_across_a_restart() {
    let rig = Rig::new("");
    let first = rig.mint(request("alice")).unwrap();
    rig.wait(20);
    rig.refresh(&first).unwrap();
    let rig = rig.restart_after(39);
    assert_eq!(refusal(rig.refresh(&first)), "429 too_many_requests");
    assert_eq!(refusal(rig.mint(going_on("alice", &first))), "429 too_many_requests");
    rig.mint(request("alice")).unwrap();
    rig.wait(1);
    rig.refresh(&first).unwrap();
    assert_eq!(refusal(rig.refresh(&first)), "429 too_many_requests");
}

#[test]
fn only_a_good_token_is_refreshed_and_only_its_owner_goes_on_with_a_playback_session() {
    let rig = Rig::new("");
    let first = rig.mint(request("alice")).unwrap();
    let with = |token: String| catgate_service::Issued { token, ..first.clone() };
    let forged = Project::sample().token_with(|token| token.sub = Some(first.session.clone()));
    for token in [forged.clone(), format!("{forged},{}", first.token), rig.project.token(), "nonsense".into()] {
        assert_eq!(refusal(rig.refresh(&with(token))), "401 invalid_token");
    }
    rig.wait(300);
    assert_eq!(refusal(rig.refresh(&first)), "401 expired");
    assert_eq!(refusal(rig.mint(going_on("mallory", &first))), "404 unknown_session");
    let other_title = MintRequest { paths: vec!["/vod/other/".into()], ..going_on("alice", &first) };
    assert_eq!(refusal(rig.mint(other_title)), "404 unknown_session");
    assert_eq!(rig.mint(going_on("alice", &first)).unwrap().session, first.session);

    // Its revocation lapses, and still it does not come back.
    rig.run(&["revoke", "--session", &first.session]);
    assert_eq!(refusal(rig.mint(going_on("alice", &first))), "403 revoked");
    rig.wait(3 * DAY);
    assert_eq!(refusal(rig.mint(going_on("alice", &first))), "404 unknown_session");
}

#[test]
fn an_account_opens_only_so_many_playback_sessions_an_hour() {
    let rig = Rig::new("");
    let title = |number: u32| MintRequest { paths: vec![format!("/vod/{number}/")], ..request("alice") };
    let first = [(); 10].map(|()| rig.mint(request("alice")).unwrap());
    let shouted = MintRequest { title: Some("TITLE_12345".into()), ..request("alice") };
    assert_eq!(refusal(rig.mint(shouted)), "429 too_many_sessions");
    (10..120).for_each(|number| drop(rig.mint(title(number)).unwrap()));
    assert_eq!(refusal(rig.mint(title(120))), "429 too_many_sessions");
    rig.mint(request("bob")).unwrap();
    rig.refresh(&first[0]).unwrap();
    rig.wait(HOUR);
    rig.mint(request("alice")).unwrap();
}

#[test]
fn the_title_is_the_edges_or_must_be_given() {
    let rig = Rig::new("[[route]]\npath = '/vod/*/'");
    let title =
        |path: &str| rig.mint(MintRequest { paths: vec![path.into()], ..request("alice") }).map(|issued| issued.title);
    for path in ["/vod/film/", "/vod/film", "/vod/f%69lm/hd/", "/other/film/"] {
        assert_eq!(title(path).unwrap(), "film", "{path}");
    }
    rig.project.write("rights.json", r#"{"content_id": "ch_1", "availability": []}"#);
    rig.project.extend_policy("[[route]]\npath = '/live/*/'\ntitle = 'ch_{1}'\nrights = 'rights.json'");
    rig.wait(1);
    assert_eq!(refusal(title("/live/1/")), "400 bad_request");
}

const NETWORKS: &str = "
    [[route]]\npath = '/vod/*/'\nvpn = 'deny'\n[[route]]\npath = '/live/*/'\nvpn = 'warn'
    [[route]]\npath = '/trial/*/'\nvpn = 'deny'\nreport_only = true\n[[route]]\npath = '/free/'\npublic = true
    [[geo.override]]\nip = '198.51.100.0/24'\nnetwork = 'vpn'
    [[geo.override]]\nip = '203.0.113.0/24'\nnetwork = 'clean'
    [[geo.override]]\nip = '203.0.113.128/25'\nnetwork = 'relay'";

#[test]
fn a_vpn_is_refused_only_where_the_route_denies_it() {
    let rig = Rig::new(NETWORKS);
    let from = |address: &str, path: &str| {
        rig.mint(MintRequest { ip: vec![address.parse().unwrap()], paths: vec![path.into()], ..request("alice") })
    };
    assert_eq!(refusal(from("198.51.100.1", TITLE)), "403 vpn");
    assert_eq!(refusal(from("198.51.100.1", "/vod/film")), "403 vpn");
    for (address, path) in
        [("198.51.100.1", "/live/1/"), ("198.51.100.1", "/trial/1/"), ("203.0.113.200", TITLE), ("192.0.2.1", TITLE)]
    {
        assert!(from(address, path).is_ok(), "{address} {path}");
    }
    let token = from("203.0.113.1", TITLE).unwrap().token;
    let moved = catgate_service::RefreshRequest { token, ip: vec![[198, 51, 100, 1].into()] };
    assert_eq!(refusal(rig.service.refresh(&moved, None)), "403 vpn");
    assert_eq!(exported(&rig.project, &["--kind", "refusal", "--account", "alice"]).len(), 3);
}

#[test]
fn a_viewer_is_judged_by_the_core_with_each_of_their_tokens() {
    let rig = Rig::new(NETWORKS);
    let [first, second] = ["alice", "bob"].map(|account| rig.mint(request(account)).unwrap());
    let judge = |address: &str| {
        let viewer =
            Viewer { peer: address.parse().ok(), query: Some(format!("CAT={}", second.token)), ..Viewer::default() };
        let verdict = rig.service.judge(&viewer.with_token(&first.token), None).unwrap();
        verdict.title.map(|_| verdict.token_id.unwrap())
    };
    assert_eq!(judge("203.0.113.1").unwrap(), first.token_id);
    assert_eq!(refusal(judge("198.51.100.1")), "403 vpn");
    rig.run(&["revoke", "--session", &first.session]);
    assert_eq!(judge("203.0.113.1").unwrap(), second.token_id);
    rig.run(&["revoke", "--token-id", &second.token_id]);
    assert_eq!(refusal(judge("203.0.113.1")), "403 revoked");
}
