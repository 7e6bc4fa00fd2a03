//! Routes by host, which the viewer chooses.

use std::collections::BTreeMap;
use std::sync::Arc;

use catgate_control::reach::Atlas;
use catgate_forensics::trace::Title;

use super::rig::{MARK, ORIGINS, Rig, answer, mistake, pick, project, route, urls};

const ON_A: &str = "host = 'a.example.com'";
const ON_B: &str = "host = 'b.example.com'";
const PLAIN: &str = "origin = 'plain'";

#[test]
fn two_hosts_have_one_path_on_different_origins() {
    let routes = route("/vod/*/", &[]) + &route("/vod/*/", &["host = 'A.example.com.'", PLAIN, "public = true"]);
    let rig = Rig::new("", &(ORIGINS.to_owned() + &routes));
    for host in ["a.example.com", "A.EXAMPLE.com", "a.example.com:8443", "a.example.com.", "a.example.com.:80"] {
        assert_eq!(
            urls(&rig.get(&format!("https://{host}/vod/t/1.ts"), &[])),
            ["https://plain.example.com/vod/t/1.ts"]
        );
    }
    for host in ["b.example.com", "xa.example.com", "a.example.com.evil.example"] {
        assert_eq!(rig.get(&format!("https://{host}/vod/t/1.ts"), &[]).reason(), "no_token");
        let served = rig.get(&format!("https://{host}/cat/{{token}}/vod/t/1.ts"), &[]);
        assert_eq!(urls(&served), ["https://origin.example.com/vod/t/1.ts"]);
    }
}

/// Of many small policies, each is refused, or gives every file one outcome whichever host is asked for it.
#[test]
fn no_host_reaches_a_file_under_laxer_rules() {
    let mut random = fastrand::Rng::with_seed(15);
    let origins = "[origins]\nplain.url = 'https://plain.example.com'\nalias.url = 'http://ORIGIN.example.com'\n\
                   spare = { url = 'https://spare.example.com', standby = 'plain' }\n\
                   inner.url = 'https://origin.example.com/vod'\n";
    let mut rig = Rig::new("", origins);
    let start = rig.project.read("policy.toml");
    let (mut accepted, mut refused, mut compared) = (0, 0, 0);
    for _ in 0..2000 {
        let routes: String = (0..random.usize(2..4))
            .map(|_| {
                let path =
                    pick(&mut random, &["/", "/vod/", "/VOD/", "/vod/*/", "/vod/t*/", "/vod/*1/", "/*/t1/", "/t1/"]);
                let host = pick(&mut random, &["", ON_A, ON_B]);
                let origin =
                    pick(&mut random, &["", "", "", PLAIN, "origin = 'alias'", "origin = 'spare'", "origin = 'inner'"]);
                route(path, &[host, origin, pick(&mut random, &["", "", "public = true", "mode = 'observe'", MARK])])
            })
            .collect();
        if !rig.reload(&format!("{start}{routes}")) {
            refused += 1;
            continue;
        }
        accepted += 1;
        let paths =
            ["/vod/t1/seg_1.m4s", "/vod/t2/seg_1.m4s", "/t1/seg_1.m4s", "/vod/seg_1.m4s", "/a/vod/t1/seg_1.m4s"];
        let mut outcomes = BTreeMap::new();
        for (host, path) in ["a", "b", "c"].into_iter().flat_map(|host| paths.map(|path| (host, path))) {
            let ask = |prefix: &str| {
                rig.send("GET", &format!("https://{host}.example.com{prefix}{path}"), &[], &|_| answer(503, &[], ""))
            };
            let (with_token, without) = (ask("/cat/{token}"), ask(""));
            let record = with_token.record();
            let outcome = (without.asked.is_empty(), record["watermark"].is_null(), record["route"].is_null());
            for url in urls(&with_token) {
                let url = url.split_once("://").unwrap().1;
                let file = url.replacen("/a/", "/", 1).replacen("/b/", "/", 1);
                let file = if record["watermark"].is_null() { url.into() } else { file };
                if let Some(earlier) = outcomes.insert(file, outcome) {
                    assert_eq!(earlier, outcome, "{host}: {path} under {routes}");
                    compared += 1;
                }
            }
        }
    }
    assert!(accepted > 500 && refused > 500 && compared > 1500, "{accepted}, {refused}, {compared}");
}

#[test]
fn the_refusal_names_both_routes_and_a_way_out() {
    let with = |routes: &[String]| project("", &(ORIGINS.to_owned() + &routes.concat()));
    let said = mistake(&with(&[route("/vod/*/", &[ON_A]), route("/VOD/", &[ON_B, "public = true"])]));
    assert!(said.contains("`a.example.com/vod/*/` and `b.example.com/VOD/` reach the same files"), "{said}");
    assert!(mistake(&with(&[route("/vod/", &[ON_A]), route("/vod/", &[ON_A])])).contains("the same path"));
    with(&[route("/vod/*/", &[]), route("/", &[ON_B, "public = true"])]).policy();
    with(&[route("/vod/*/", &[ON_A, MARK]), route("/vod/*/", &[ON_B, MARK])]).policy();
    with(&[route("/vod/a*/", &[ON_A]), route("/vod/b*/", &[ON_B, "public = true"])]).policy();
}

#[test]
fn a_mark_follows_its_files_to_every_host_and_no_further() {
    let routes = [
        route("/vod/*/", &[ON_A, MARK]),
        route("/vod/*/uhd/", &[]),
        route("/a/", &[ON_B, "public = true"]),
        route("/", &["host = 'c.example.com'", PLAIN]),
    ];
    let rig = Rig::new("", &(ORIGINS.to_owned() + &routes.concat()));
    let get = |host: &str, path: &str| rig.get(&format!("https://{host}.example.com/cat/{{token}}{path}"), &[]);
    assert_eq!(get("b", "/vod/t/uhd/seg_1.m4s").record()["watermark"]["title"], "t");
    assert_eq!(get("b", "/a/vod/t/seg_1.m4s").reason(), "watermark");
    for path in ["/vod/t/seg_1.m4s", "/a/vod/t/seg_1.m4s"] {
        assert_eq!(urls(&get("c", path)), [format!("https://plain.example.com{path}")]);
    }
}

#[test]
fn the_cap_the_service_and_the_tracer_see_each_hosts_route() {
    let routes = [
        route("/vod/*/", &[ON_A, MARK, "title = 'a-{1}'", "heights = { 'x/' = 360, 'y/' = 1080 }"]),
        route("/vod/*/", &[ON_B, MARK, PLAIN, "title = 'b-{1}'", "heights = { 'x/' = 1080, 'y/' = 360 }"]),
    ];
    let mut rig = Rig::new("", &(ORIGINS.to_owned() + &routes.concat()));
    rig.token = rig.project.token_with(|spec| {
        spec.paths = vec!["/".into()];
        spec.claims.extend([("max_height".into(), 720.into())]);
    });
    let master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nx/i.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\ny/i.m3u8\n";
    for (host, kept) in [("a", [true, false]), ("b", [false, true])] {
        let url = format!("https://{host}.example.com/cat/{{token}}/vod/t/master.m3u8");
        let text = String::from_utf8(rig.send("GET", &url, &[], &|_| answer(200, &[], master)).body).unwrap();
        assert_eq!([text.contains("x/i"), text.contains("y/i")], kept, "{text}");
    }

    let policy = Arc::new(rig.project.policy());
    let atlas = Atlas::new(Arc::clone(&policy));
    let reach = atlas.reach(&["/vod/t/".into()], Default::default()).unwrap();
    assert_eq!(Vec::from_iter(reach.titles("a-t")), ["a-t", "b-t"], "a token's paths name no host");
    assert_eq!(reach.routes().count(), 2);
    assert_eq!(reach.homes("b-t")[0].place.route.unwrap().name(), "b.example.com/vod/*/");
    assert!(Title::find(&policy, "b-t", Some("b.example.com/vod/*/")).is_ok());
    assert!(Title::find(&policy, "b-t", Some("a.example.com/vod/*/")).is_err());
}
