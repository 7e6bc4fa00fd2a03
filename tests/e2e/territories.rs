//! Rights, look-ups and quality caps, beyond what the table of cases can set up.

use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_control::time;
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, closed_port, response};
use catgate_tests::project::{MASTER, Project, SEGMENT, TITLE};
use catgate_tests::tools::{decoded_frames, ffmpeg};
use serde_json::{Value, json};

const ROUTE: &str = "[[route]]\npath = \"/vod/title_*/\"\ntitle = \"vod_{1}\"\nrights = \"rights.json\"\n";

fn title(id: &str, territory: &str) -> Value {
    let entry = json!({"territory": territory, "start_at": "2020-01-01T00:00:00Z", "end_at": null, "monetization": ["svod"], "platforms": ["all"]});
    json!({"content_id": id, "availability": [entry]})
}

fn project_with(policy: &str) -> Project {
    let project = Project::sample();
    project.write("rights.json", title("vod_12345", "GB").to_string());
    project.extend_policy(policy);
    project
}

fn in_britain(edge: Edge) -> Edge {
    edge.simulator.set_location(catgate_control::territory::location_in(Some("GB")));
    edge
}

#[test]
fn each_form_of_the_export_reads_the_same() {
    let project = project_with(ROUTE);
    let (one, two) = (title("vod_12345", "GB"), title("vod_2", "gb"));
    let edge = in_britain(Edge::watching(&project));
    for export in [
        format!("{one:#}"),
        json!([two, one]).to_string(),
        format!("\u{feff}{two}\r\n\r\n{one}\r\n"),
        format!("{two:#}\n{one:#}"),
    ] {
        project.write("rights.json", "[]");
        assert_eq!(edge.reason(&project.token(), SEGMENT), "geo");
        project.write("rights.json", &export);
        assert_eq!(edge.reason(&project.token(), SEGMENT), "ok", "{export}");
    }
}

#[test]
fn a_mistake_in_the_export_is_named_with_its_fix() {
    let project = project_with(ROUTE);
    let good = title("vod_12345", "GB").to_string();
    for (second_line, message) in [
        (title("x", "UK").to_string(), "`UK` is not an ISO 3166 country code: write `GB` at line 2"),
        (good.replace("end_at", "ends_at"), "missing field `end_at`"),
        (good.replace(":00Z", ":00"), "has no time zone"),
        (good.replace("null", "\"2019-01-01T00:00:00Z\""), "ends before it starts"),
        (good.clone(), "`vod_12345` is listed twice"),
        (good[..50].into(), "EOF while parsing"),
    ] {
        project.write("rights.json", format!("{good}\n{second_line}"));
        let error = project.run(&["check", SEGMENT]).error();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_large_catalogue_costs_one_small_read() {
    let project = project_with(ROUTE);
    let token = project.token();
    let catalogue = |count: usize| {
        (0..count).map(|index| format!("{}\n", title(&format!("vod_{index}"), "GB"))).collect::<String>()
    };
    project.write("rights.json", catalogue(16_000));
    let smaller = project.policy();
    project.write("rights.json", catalogue(100_000));
    let policy = project.policy();
    assert!(policy.bundle_json().len() < 5000 && policy.data.values().all(|shard| shard.len() < 4096));

    let mut deployment = Deployment::of(&policy).unwrap();
    let edge = in_britain(Edge::with(deployment.clone(), Options::default()));
    assert_eq!(edge.reason(&token, SEGMENT), "ok");
    assert_eq!(edge.simulator.store_reads(), 4, "the bundle, the revocations, the rights and the geo cache");

    // The new bundle has arrived, and its shards have not.
    deployment.store.retain(|key, _| key == "bundle");
    edge.simulator.deploy(deployment.clone());
    assert_eq!(edge.reason(&token, SEGMENT), "unavailable");
    deployment.store.extend(smaller.data);
    edge.simulator.deploy(deployment);
    let reads = edge.simulator.store_reads();
    assert_eq!((edge.reason(&token, SEGMENT).as_str(), edge.simulator.store_reads() - reads), ("ok", 5));
}

#[test]
fn the_service_is_asked_only_when_needed_and_its_answer_is_kept() {
    let service = Origin::new(|_| response(200, &[], r#"{"country": "gb", "asn": null, "more": 1}"#));
    let project = project_with(&format!(
        "{ROUTE}[[route]]\npath = \"/open/\"\n[geo]\nservice = \"{}/v1\"\ncache_seconds = 60",
        service.url()
    ));
    let (edge, now) = (Edge::watching(&project), time::now());
    let token = project.token_with(|token| token.paths = vec!["/".into()]);
    let expired = project
        .token_with(|token| (token.exp, token.claims) = (Some(now), vec![("catgeoiso3166".into(), json!(["GB"]))]));
    assert_eq!(
        [edge.reason("junk", SEGMENT), edge.reason(&expired, SEGMENT), edge.reason(&token, "/open/a")],
        ["malformed", "expired", "ok"]
    );
    assert!(service.take().is_empty());

    for (later, ip, asked) in [(0, "192.0.2.1", 1), (59, "192.0.2.1", 0), (59, "2001:db8::1", 1), (60, "192.0.2.1", 1)]
    {
        edge.simulator.set_clock(Some(now + later));
        edge.simulator.set_client_ip(ip.parse().ok());
        assert_eq!(edge.reason(&token, SEGMENT), "ok");
        assert_eq!(
            service.take().into_iter().map(|asked| asked.target).collect::<Vec<_>>(),
            vec![format!("/v1/{ip}"); asked]
        );
    }
}

/// Sends a good answer a byte at a time, each well within the timeout.
fn trickling_service() -> String {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().take(2) {
            let body = format!("{:>100}", r#"{"country": "GB"}"#);
            let _ = std::io::Read::read(&mut stream, &mut [0; 4096]);
            let _ = stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n");
            let _ = body.bytes().try_for_each(|byte| {
                std::thread::sleep(Duration::from_millis(100));
                stream.write_all(&[byte])
            });
        }
    });
    url
}

/// The slow services do answer `GB` in the end, so a timeout that did not hold would show as a pass.
#[test]
fn a_slow_dead_or_nonsense_service_gives_the_configured_result() {
    let slow = Origin::new(|_| {
        std::thread::sleep(Duration::from_secs(10));
        response(200, &[], r#"{"country": "GB"}"#)
    });
    let answer = Arc::new(Mutex::new((200, String::new())));
    let current = Arc::clone(&answer);
    let nonsense = Origin::new(move |_| {
        let (status, body) = current.lock().unwrap().clone();
        response(status, &[], body)
    });
    let huge = format!(r#"{{"country": "GB", "x": "{}"}}"#, "x".repeat(20_000));
    let answers = [
        (200, "<html>"),
        (200, r#"["GB"]"#),
        (200, r#"{"country": "Britain"}"#),
        (200, r#"{"network": ["vpm"]}"#),
        (200, &huge),
        (500, r#"{"country": "GB"}"#),
    ];
    let unanswering = [slow.url(), trickling_service(), format!("http://{}", closed_port())].map(|url| (url, (0, "")));

    let project = project_with("");
    let (policy, edge) = (project.read("policy.toml"), Edge::watching(&project));
    for (url, (status, body)) in unanswering.into_iter().chain(answers.map(|answer| (nonsense.url(), answer))) {
        *answer.lock().unwrap() = (status, body.into());
        for (setting, expected) in [("", 503), ("on_outage = \"allow\"", 200)] {
            project.write(
                "policy.toml",
                format!("{policy}{ROUTE}{setting}\n[geo]\nservice = \"{url}\"\ntimeout_ms = 400"),
            );
            let reply = edge.get(&project.token(), SEGMENT);
            assert_eq!(
                (reply.status, &edge.record(&reply)["flags"]),
                (expected, &json!(["geo_outage"])),
                "{url} {status} {body:.30}"
            );
        }
    }
}

#[test]
fn check_and_overrides_supply_the_facts() {
    let project = project_with(&format!(
        "{ROUTE}vpn = \"deny\"\n[[geo.override]]\nip = \"10.0.0.0/8\"\ncountry = \"GB\"\nnetwork = \"clean\""
    ));
    let url = format!("/cat/{}{SEGMENT}", project.token());
    for (flags, reason) in [
        ("--country GB --network clean", "ok"),
        ("--country GB --network relay", "ok"),
        ("--country GB --network tor", "vpn"),
        ("--country FR --network clean", "geo"),
        ("--country GB", "vpn"),
        ("--ip 10.1.2.3", "ok"),
        ("--ip 10.1.2.3 --country FR", "geo"),
    ] {
        let arguments: Vec<_> = ["check", "--json", &url].into_iter().chain(flags.split(' ')).collect();
        assert_eq!(project.run(&arguments).json()["reason"], reason, "{flags}");
    }
}

#[test]
fn ffmpeg_steps_down_to_the_cap() {
    let project = Project::sample();
    let folder = project.path(&format!("media{TITLE}"));
    let source = "-y -f lavfi -i testsrc=size=640x360:rate=5:duration=2 -map 0 -map 0 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -s:v:1 320x180";
    let as_hls = [
        "-var_stream_map",
        "v:0,name:360p v:1,name:180p",
        "-b:v",
        "99k",
        "-master_pl_name",
        "master.m3u8",
        "%v/index.m3u8",
    ];
    for output in [&as_hls[..], &["-adaptation_sets", "id=0,streams=v", "main.mpd"]] {
        assert!(ffmpeg().args(source.split(' ')).args(output).current_dir(&folder).status().unwrap().success());
    }
    project.extend_policy("[[route]]\npath = \"/vod/*/\"\nheights = { \"360p/\" = 360, \"180p/\" = 180, \"*-stream0*\" = 360, \"*-stream1*\" = 180 }");
    let (edge, capped) =
        (Edge::watching(&project), project.token_with(|token| token.claims = vec![("max_height".into(), json!(240))]));

    for manifest in [MASTER.to_owned(), format!("{TITLE}main.mpd")] {
        // The fifth column is the size of a decoded frame.
        let frame_bytes = |token: &str| -> Vec<usize> {
            let frames = decoded_frames(&edge.url(token, &manifest), &[]).unwrap();
            frames.iter().map(|frame| frame.split(',').nth(4).unwrap().trim().parse().unwrap()).collect()
        };
        assert_eq!(frame_bytes(&project.token()), [640 * 360 * 3 / 2; 10]);
        assert_eq!(frame_bytes(&capped), [320 * 180 * 3 / 2; 10]);
    }
    assert!(edge.log.all().iter().all(|line| line.contains(r#""reason":"ok""#)));
    assert_eq!(edge.reason(&capped, &format!("{TITLE}360p/index0.ts")), "quality");
}

#[test]
fn build_refuses_a_rule_whose_fact_the_platform_lacks() {
    let project = Project::with_origin("https://origin.example.com");
    project.write("rights.json", title("vod_12345", "GB").to_string());
    project.extend_policy(ROUTE);
    assert!(project.build("spin").error().contains("needs the viewer's location, which Spin lacks"));
    project.build("workers").ok();

    project.extend_policy("vpn = \"warn\"\n[geo]\nservice = \"https://geo.example.com\"");
    assert!(project.build("workers").error().contains("needs the viewer's kind of network, which Workers lacks"));
    project.build("spin").ok();
    project.build("fastly").ok();
}

#[test]
fn a_route_inside_a_title_is_warned_of_the_rules_that_it_lacks() {
    let project =
        project_with(&format!("{ROUTE}vpn = \"deny\"\n[[route]]\npath = \"/vod/title_*/uhd/\"\nvpn = \"allow\""));
    let expected =
        "route `/vod/title_*/uhd/` is inside `/vod/title_*/` and does not inherit its `rights`: set it there too";
    assert_eq!(project.policy().warnings, [expected]);
}
