//! From a token in a manifest's query to its segments.

use catgate_tests::edge::Edge;
use catgate_tests::native::{Native, Served};
use catgate_tests::project::{MASTER, TITLE};
use catgate_tests::tools::decoded_frames;
use serde_json::json;

use super::rig::{Rig, edgeauth};

const PLAYLIST: &str = "#EXTM3U\n#EXTINF:2,\n1.ts\n";
const MANIFEST: &str = "/vod/t/hls/i.m3u8";
const CEILING: i64 = 6 * 3600;

fn get(rig: &Rig, seconds: i64, target: &str, headers: &[(&str, &str)]) -> Served {
    Native::serving(PLAYLIST).get(&rig.core, rig.now + seconds, target, headers)
}

/// The `/cat/<token>` that a manifest request is sent on to.
fn prefix(rig: &Rig, manifest: &str, query: &str) -> Option<String> {
    Some(
        get(rig, 0, &format!("{manifest}?{query}"), &[])
            .headers
            .text("location")?
            .strip_suffix(manifest)
            .unwrap()
            .into(),
    )
}

#[test]
fn without_renew_a_token_is_handed_over_and_never_extended() {
    let rig = Rig::new("", "[renewal]\nby = ['header', 'cookie', 'redirect']");
    for query in rig.for_folder("/vod/t/") {
        let prefix = prefix(&rig, MANIFEST, &query).unwrap();
        let at = |seconds, path| get(&rig, seconds, &format!("{prefix}{path}"), &[]);
        assert_eq!(
            [at(59, "/vod/t/1.ts"), at(60, "/vod/t/1.ts"), at(0, "/vod/u/1.ts")].map(|served| served.reason()),
            ["ok", "expired", "path"]
        );
        assert!(
            [at(59, MANIFEST), at(59, "/vod/t/1.ts")]
                .iter()
                .all(|served| served.status == 200 && !served.line.contains("renew"))
        );
    }
    for query in rig.for_file(MANIFEST) {
        let served = get(&rig, 0, &format!("{MANIFEST}?{query}"), &[]);
        assert_eq!((served.status, served.body, served.headers.text("set-cookie")), (200, PLAYLIST.into(), None));
    }
}

#[test]
fn with_renew_a_manifest_buys_its_title_up_to_the_ceiling() {
    let mut rig = Rig::new("renew = true", "[[route]]\npath = '/vod/*/'");
    let queries: Vec<_> = rig.for_file(MANIFEST).into_iter().chain(rig.for_folder("/vod/")).collect();
    for query in &queries {
        let prefix = prefix(&rig, MANIFEST, query).unwrap();
        let at = |seconds, path| get(&rig, seconds, &format!("{prefix}{path}"), &[]);
        let served =
            [at(CEILING - 1, "/vod/t/dash/1.m4s"), at(CEILING, "/vod/t/1.ts"), at(0, "/vod/u/1.ts"), at(0, MANIFEST)];
        assert_eq!(served.each_ref().map(Served::reason), ["ok", "expired", "path", "ok"], "{query}");
        let first = get(&rig, 0, &format!("{MANIFEST}?{query}"), &[]).record();
        ["token_id", "kid", "iss"].iter().for_each(|name| assert_eq!(served[0].record()[name], first[name]));
        assert_eq!(served[3].status, 200);

        let mut missing = Native::default();
        missing.status = Some(404);
        assert_eq!(missing.get(&rig.core, rig.now, &format!("{MANIFEST}?{query}"), &[]).status, 404);
    }
    for query in rig.for_file("/vod/t/1.ts") {
        assert!(!get(&rig, 0, &format!("/vod/t/1.ts?{query}"), &[]).line.contains("renew"));
    }

    // Every other limit stays.
    let limited = edgeauth(&format!("ip=203.0.113.7~exp={}~id=s1", rig.exp()), &format!("~url={MANIFEST}"));
    let renewed = prefix(&rig, MANIFEST, &format!("__token__={limited}")).unwrap();
    let claims =
        |prefix: &str| rig.project.run(&["token", "inspect", &prefix["/cat/".len()..]]).json()["claims"].clone();
    assert_eq!((&claims(&renewed)["ip"], &claims(&renewed)["sub"]), (&json!("203.0.113.7"), &json!("s1")));
    assert_eq!(claims(&prefix(&rig, MANIFEST, &queries[3]).unwrap())["catu"]["host"]["exact"], "cdn.example.com");

    rig.project.write("policy.toml", rig.project.read("policy.toml").replace("renew = true", ""));
    rig.core = rig.project.core();
    assert_eq!(get(&rig, 0, &format!("{renewed}{MANIFEST}"), &[]).reason(), "unknown_key");
}

#[test]
fn the_folder_never_holds_other_titles() {
    for (routes, manifest, folder) in [
        (&[][..], "/i.m3u8", None),
        (&[], "/vod/t/i.m3u8", Some("/vod/t/")),
        (&[], "/vod/*/i.m3u8", Some("/vod/%2A/")),
        (&["/vod/"], "/vod/i.m3u8", None),
        (&["/vod/"], MANIFEST, Some("/vod/t/hls/")),
        (&["/vod/*"], "/vod/i.m3u8", None),
        (&["/*/vod/"], "/acme/vod/i.m3u8", None),
        (&["/", "/vod/*/"], "/vod/i.m3u8", None),
        (&["/vod/*/", "/vod/t/"], "/vod/t/i.m3u8", Some("/vod/t/")),
    ] {
        let rig = Rig::new(
            "renew = true",
            &routes.iter().map(|path| format!("[[route]]\npath = '{path}'\n")).collect::<String>(),
        );
        let paths = |prefix: String| {
            rig.project.run(&["token", "inspect", &prefix["/cat/".len()..]]).json()["claims"]["paths"].clone()
        };
        assert_eq!(
            prefix(&rig, manifest, &rig.link(manifest)).map(paths),
            folder.map(|folder| json!([folder])),
            "{routes:?} {manifest}"
        );
    }
}

#[test]
fn the_cat_stays_on_its_host_where_routes_differ_by_host() {
    let rig =
        Rig::new("renew = true", "[[route]]\npath = '/*/'\n[[route]]\npath = '/vod/*/'\nhost = 'films.example.com'");
    let renewed = prefix(&rig, "/vod/i.m3u8", &rig.link("/vod/i.m3u8")).unwrap();
    let reason = |host| {
        rig.project.run(&["check", "--json", &format!("https://{host}{renewed}/vod/t/1.ts")]).json()["reason"].clone()
    };
    assert_eq!(["cdn.example.com", "films.example.com"].map(reason), ["ok", "path"]);
}

#[test]
fn a_cookie_is_used_where_the_policy_asks_and_a_browser_would_keep_it() {
    for setting in ["", "renew = true"] {
        let rig = Rig::new(setting, "grants = ['/vod/']\n[manifests]\nhandover = 'cookie'");
        let served = get(&rig, 0, &format!("{MANIFEST}?{}", rig.acl("/vod/t/*")), &[]);
        let cookie = served.headers.text("set-cookie").unwrap();
        let segment = get(&rig, 0, "/vod/t/hls/1.ts", &[("cookie", cookie.split(';').next().unwrap())]);
        assert_eq!((served.status, segment.status), (200, 200));
        let long = format!("CAT={}", rig.jwt(json!({ "groups": "x".repeat(4000) })));
        assert_eq!(prefix(&rig, MANIFEST, &long).is_some(), setting.is_empty());
    }
}

#[test]
fn a_marked_route_marks_each_link_and_each_session_in_its_own_way() {
    let route = "[[route]]\npath = '/vod/*/'\nwatermark = { segments = '{number}.ts', a = '{dir}/a/{file}', b = '{dir}/b/{file}', unmarked = ['*.m3u8'] }";
    let mut rig = Rig::new("renew = true", route);
    let manifest = "/vod/t/i.m3u8";
    let pattern = |rig: &Rig, query: &str| -> Vec<_> {
        let prefix = prefix(rig, manifest, query).unwrap();
        (0..48).map(|number| get(rig, 0, &format!("{prefix}/vod/t/{number}.ts"), &[]).asked[0].url.clone()).collect()
    };
    let login = |rig: &Rig, sub| format!("CAT={}", rig.jwt(json!({ "sub": sub, "paths": ["/vod/"] })));
    let first = [rig.link(manifest), login(&rig, "alice")].map(|query| pattern(&rig, &query));
    assert_eq!(pattern(&rig, &rig.link(manifest)), first[0]);
    rig.now += 1;
    assert_ne!(pattern(&rig, &rig.link(manifest)), first[0]);
    assert_eq!(["alice", "bob"].map(|sub| pattern(&rig, &login(&rig, sub)) == first[1]), [true, false]);
    assert_eq!(rig.reason("/vod/t/1.ts", &rig.acl("/vod/*")), "watermark");
}

#[test]
fn the_cat_is_renewed_as_the_policy_says_even_beside_the_bearer_token() {
    let rig = Rig::new("renew = true", "grants = ['/vod/']\n[renewal]\nlifetime = 100\nceiling = 150");
    let bearer = format!("Bearer {}", rig.jwt(json!({})));
    let headers = [("authorization", bearer.as_str())];
    let location = get(&rig, 0, MANIFEST, &headers).headers.text("location").unwrap();
    assert_eq!([0, 100].map(|seconds| get(&rig, seconds, &location, &headers).status), [200, 403]);
    let cookie = get(&rig, 55, &location, &headers).headers.text("set-cookie").unwrap();
    let cookie = [("cookie", cookie.split(';').next().unwrap())];
    assert_eq!([149, 150].map(|seconds| get(&rig, seconds, &location, &cookie).reason()), ["ok", "expired"]);
    // A token in the path that is no good must not send the player round in circles.
    assert_eq!(get(&rig, 0, &format!("/cat/stale{MANIFEST}"), &headers).status, 200);
}

#[test]
fn ffmpeg_plays_a_whole_title_from_one_signed_url() {
    for (setting, is_for_one_file) in [("", false), ("renew = true", true)] {
        let mut rig = Rig::new(setting, "");
        rig.now += 600;
        let edge = Edge::watching(&rig.project);
        let from_disk = decoded_frames(rig.project.path(&format!("media{MASTER}")).to_str().unwrap(), &[]).unwrap();
        let url = format!("http://{}{MASTER}", edge.address);
        let queries = match is_for_one_file {
            true => [rig.link(MASTER), rig.canned(&url)],
            false => [rig.acl(&format!("{TITLE}*")), rig.custom(&rig.statement(&format!("http*://*{TITLE}*")))],
        };
        for query in queries {
            assert_eq!(decoded_frames(&format!("{url}?{query}"), &[]).unwrap(), from_disk, "{query}");
        }
        assert!(edge.log.all().iter().all(|line| line.contains(r#""decision":"allow""#)));
    }
}
