//! Where `trace` reads a title and a leak from, and where it will not.

use catgate_tests::origin::{Origin, response};
use catgate_tests::project::Project;

use super::rig::{LEAKER, accused, ffmpeg, leak, prepare, run, serve};

const TRACE: &str = "trace --title film --video leak.mp4 --sessions sessions --json";

fn leaked(seconds: u32, flags: &str, cut: &str) -> Project {
    let project = Project::sample();
    project.extend_policy(&prepare(&project, "film", 1, seconds, flags));
    leak(&project, cut);
    project
}

#[track_caller]
fn assert_traces(project: &Project, flags: &str) -> serde_json::Value {
    let report = run(project, &format!("{TRACE} {flags}")).json();
    assert_eq!(accused(&report), [LEAKER], "{report}");
    report
}

#[test]
fn byte_ranges_are_read_from_hls_and_from_dash() {
    let project = leaked(21, "--names single-file", "-ss 1");
    let [hls, dash] =
        ["master.m3u8", "manifest.mpd"].map(|name| assert_traces(&project, &format!("--playlist {name}")));
    assert_eq!((&hls["pattern"], &hls["inputs"][3]), (&dash["pattern"], &dash["inputs"][3]));
}

#[test]
fn a_server_is_asked_with_the_policys_credential_and_only_for_the_span_that_leaked() {
    let project = leaked(70, "--names hashed", "-ss 45 -t 20");
    let files = serve(project.path(""));
    let server = Origin::new(move |asked| match asked.headers.text("x-edge").as_deref() {
        Some("a secret that only the edge has") => files(asked),
        _ => response(403, &[], ""),
    });
    project.write("origin.secret", "a secret that only the edge has");
    let policy =
        project.read("policy.toml").replace("origin = \"media\"", &format!("origin = \"{}/media\"", server.url()));
    project.write("policy.toml", &policy);
    assert!(run(&project, TRACE).error().contains("it answered 403"));
    project.extend_policy("[origin_auth]\nheader = 'x-edge'\nsecret_file = 'origin.secret'");
    assert_eq!(run(&project, "watermark index film").ok(), "Indexed 1 m 10 s of `film`");

    server.take();
    let report = assert_traces(&project, "--playlist manifest.mpd");
    assert!((report["footage"]["seconds"][0].as_f64().unwrap() - 45.0).abs() <= 1.0, "{report}");
    let (asked, playlist) = (server.take(), project.read("media/vod/film/index.m3u8"));
    let names: Vec<_> = playlist.lines().filter(|line| !line.starts_with('#')).collect();
    let was_fetched = |name: &&&str| asked.iter().any(|asked| asked.target.ends_with(*name));
    assert_eq!(names[1..50].iter().filter(was_fetched).count(), 0);
    assert!(asked.iter().all(|asked| asked.target.starts_with("/media/vod/film/")));
}

/// A vendor's variants: each a whole DASH title of its own, with a key frame in the middle of each segment.
#[test]
fn a_vendors_variants_are_read_from_two_urls_and_from_a_copy_of_its_origin() {
    let project = Project::sample();
    prepare(&project, "own", 1, 41, "");
    let own = |name: &str| std::fs::read(project.path(&format!("media/vod/own/{name}"))).unwrap();
    for (variant, folder) in [("a", 0), ("b", 1)] {
        let segments = (0..82).flat_map(|number| own(&format!("{variant}/seg_{number}.m4s")));
        project.write("whole.mp4", own("init.mp4").into_iter().chain(segments).collect::<Vec<_>>());
        project.write(&format!("media/vod/film/{folder}/.keep"), "");
        ffmpeg(&project, &format!("-i whole.mp4 -c copy -f dash -seg_duration 1 media/vod/film/{folder}/stream.mpd"));
    }
    project.extend_policy(
        "[[route]]\npath = '/vod/*/'\n[route.watermark]\nsegments = 'chunk-stream0-{number}.m4s'\nfirst_number = 1\n\
         a = '{root}/0/{rest}'\nb = '{root}/1/{rest}'\nunmarked = ['*.mpd', 'init-*']",
    );
    let edge = catgate_tests::edge::Edge::watching(&project);
    let token = super::rig::token(&project, LEAKER, "/vod/film/");
    let served = (1..=41).flat_map(|number| edge.get(&token, &format!("/vod/film/chunk-stream0-{number:05}.m4s")).body);
    let init = std::fs::read(project.path("media/vod/film/0/init-stream0.m4s")).unwrap();
    project.write("leak.mp4", init.into_iter().chain(served).collect::<Vec<_>>());
    project.write("sessions", format!("other\n{LEAKER}\n"));

    let server = Origin::new(serve(project.path("media/vod/film")));
    let from_urls = assert_traces(&project, &format!("--variants {0}/0/stream.mpd {0}/1/stream.mpd", server.url()));
    assert_eq!(from_urls["pattern"], assert_traces(&project, "--origin media")["pattern"]);
}

#[test]
fn a_leak_that_is_a_playlist_or_a_script_opens_nothing_outside_its_folder() {
    let project = leaked(4, "", "-an");
    let elsewhere = Origin::new(serve(project.path("")));
    let trace = |video: &str| run(&project, &TRACE.replace("leak.mp4", video));
    project.write("found/.keep", "");
    ffmpeg(&project, "-i leak.mp4 -c copy -f hls found/index.m3u8");
    assert!(trace("found/index.m3u8").json()["read"].as_u64() >= Some(6));

    project.write("script.mp4", "ffconcat version 1.0\nfile leak.mp4\n");
    assert!(trace("script.mp4").error().contains("could open other files"));
    let file = format!("file://{}", project.path("leak.mp4").display());
    for reference in ["../leak.mp4", &file, &format!("{}/leak.mp4", elsewhere.url()), "concat:index0.ts"] {
        project.write("found/list.mp4", format!("#EXTM3U\n#EXTINF:4,\n{reference}\n#EXT-X-ENDLIST\n"));
        assert!(trace("found/list.mp4").error().contains("is outside its manifest's folder"), "{reference}");
    }
    project.write("found/list.mp4", "#EXTM3U\n#EXTINF:4,\nindex.m3u8\n#EXT-X-ENDLIST\n");
    assert!(trace("found/list.mp4").error().contains("ffmpeg cannot decode"));
    assert!(elsewhere.take().is_empty());
}
