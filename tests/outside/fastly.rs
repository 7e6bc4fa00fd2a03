//! The Fastly folder, under Viceroy and the Fastly CLI.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use catgate_control::deploy::Target;
use catgate_tests::hosts::{self, Server, viceroy, wait_for};
use catgate_tests::origin::{Origin, closed_port, response};
use catgate_tests::project::{MASTER, Project, SEGMENT};
use catgate_tests::tools;

/// Past the ten seconds for which a sandbox keeps its configuration, and well inside the promised thirty.
const KEPT_FOR: Duration = Duration::from_secs(11);

fn reason(server: &Server, token: &str, path: &str) -> String {
    server.record(&server.get(token, path))["reason"].as_str().unwrap().into()
}

#[test]
fn ffmpeg_plays_a_title_while_the_keys_rotate() {
    // The origin holds the middle of the title back, so that the rotation falls inside one playback.
    let (project, has_rotated) = (Project::sample(), Arc::new(AtomicBool::new(false)));
    let (media, gate) = (project.path("media"), Arc::clone(&has_rotated));
    let origin = Origin::new(move |asked| {
        if asked.target.ends_with("seg_3.m4s") {
            wait_for(Duration::from_secs(60), || gate.load(Ordering::SeqCst).then_some(()));
        }
        std::fs::read(media.join(&asked.target[1..]))
            .map_or_else(|_| response(404, &[], ""), |file| response(200, &[], file))
    });
    let frames = tools::decoded_frames(project.path(&format!("media{MASTER}")).to_str().unwrap(), &[]).unwrap();
    project.write("policy.toml", project.read("policy.toml").replace("\"media\"", &format!("\"{}\"", origin.url())));
    project.build("fastly").ok();
    let server = viceroy::start(&project.path("fastly"));
    let play = |token: &str| {
        let url = format!("http://{}/cat/{token}{MASTER}", server.address);
        // One segment at a time, so that the last ones are asked for after the rotation.
        std::thread::spawn(move || tools::decoded_frames(&url, &["-http_multiple", "0"]))
    };

    let old = project.token();
    let playing = play(&old);
    let reached_middle = || origin.take().iter().any(|asked| asked.target.ends_with("seg_3.m4s")).then_some(());
    wait_for(Duration::from_secs(60), reached_middle).expect("ffmpeg reaches the middle");
    project.run(&["keys", "rotate", "--kid", "second"]).ok();
    let new = project.token();
    assert_eq!(reason(&server, &new, SEGMENT), "unknown_key");
    project.build("fastly").ok();
    std::thread::sleep(KEPT_FOR);
    assert_eq!(server.record(&server.get(&new, SEGMENT))["kid"], "second");
    let before = server.records().len();
    has_rotated.store(true, Ordering::SeqCst);

    assert_eq!(playing.join().unwrap().unwrap(), frames);
    let later = server.records().split_off(before);
    assert!(later.iter().any(|record| record["path"].as_str().unwrap().ends_with("seg_5.m4s")), "{later:?}");
    assert_eq!(play(&new).join().unwrap().unwrap(), frames);
}

#[test]
fn a_sandbox_is_reused_and_soon_forgets_a_withdrawn_key() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.build("fastly").ok();
    let (server, token) = (viceroy::start(&project.path("fastly")), project.token());
    project.write("keys.jwks.json", "[]");
    project.run(&["keys", "new", "--kid", "second"]).ok();
    let policy = project.policy();

    assert_eq!(reason(&server, &token, SEGMENT), "ok");
    hosts::build(&policy, Target::Fastly, &project.path("fastly")).unwrap();
    let withdrawn = Instant::now();
    // Only a sandbox that lives on can still know the key.
    std::thread::sleep(Duration::from_millis(500));
    assert_eq!(reason(&server, &token, SEGMENT), "ok");
    assert_eq!(reason(&server, "forged", SEGMENT), "malformed", "no verdict carries over");

    // This keeps the sandbox from going idle, so that only its age can end it.
    std::thread::sleep(Duration::from_secs(7).saturating_sub(withdrawn.elapsed()));
    server.get(&token, SEGMENT);
    std::thread::sleep(KEPT_FOR.saturating_sub(withdrawn.elapsed()));
    for _ in 0..12 {
        assert_eq!(reason(&server, &token, SEGMENT), "unknown_key");
    }
}

#[test]
fn the_longest_bundles_fit_the_config_store_and_a_missing_part_falls_back() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.add_routes("route", 3500);
    project.build("fastly").ok();
    let first = project.read("fastly/local/config.json");
    project.extend_policy("[[route]]\npath = \"/second/\"\npublic = true");
    project.build("fastly").ok();

    let whole = project.read("fastly/local/config.json");
    let mut entries: std::collections::BTreeMap<String, String> = serde_json::from_str(&whole).unwrap();
    assert_eq!(entries.len(), 31, "within 32 look-ups");
    assert!(entries.values().all(|value| value.len() <= 8000));
    entries.retain(|key, _| !key.ends_with("_14") || first.contains(key));

    // Nothing usable is not kept, so the next request reads the store again.
    project.write("fastly/local/config.json", "{}");
    let (server, token) = (viceroy::start(&project.path("fastly")), project.token());
    assert_eq!(server.get(&token, SEGMENT).status, 503);
    project.write("fastly/local/config.json", serde_json::to_string(&entries).unwrap());
    assert_eq!(server.record(&server.get(&token, SEGMENT))["flags"], serde_json::json!(["previous_bundle"]));
    assert_eq!(reason(&server, &token, "/second/a"), "no_route");

    project.write("fastly/local/config.json", whole);
    std::thread::sleep(KEPT_FOR);
    assert_eq!(reason(&server, &token, "/second/a"), "ok");
}

#[test]
fn the_fastly_cli_packs_and_validates_the_folder() {
    let project = Project::with_origin("https://origin.example.com");
    let printed = project.build("fastly").ok();
    let run = |program: &std::path::Path, arguments: &[&str]| {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(project.path("fastly")).env_clear();
        // Every run checks for updates, so its only way out is a closed port on loopback.
        let proxy = format!("http://{}", closed_port());
        command.env("HOME", project.path("home")).env("HTTPS_PROXY", &proxy).env("HTTP_PROXY", &proxy);
        let output = command.env("PATH", "/usr/bin:/bin").output().unwrap();
        assert!(output.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };
    std::fs::create_dir(project.path("home")).unwrap();
    let fastly = hosts::npm_program("@fastly", "fastly");
    let pack = printed.lines().find_map(|line| line.strip_prefix("  fastly compute pack ")).unwrap();
    run(&fastly, &[vec!["compute", "pack"], pack.split(' ').collect()].concat());
    let said = run(&fastly, &["compute", "validate", "--package", "pkg/catgate.tar.gz"]);
    assert!(String::from_utf8_lossy(&said).contains("Validated package"));

    // `validate` would pass a text file as the module, and the package must hold no secret.
    let listed = String::from_utf8(run("tar".as_ref(), &["-tzf", "pkg/catgate.tar.gz"])).unwrap();
    let mut files: Vec<_> = listed.lines().filter(|name| name.contains('.')).collect();
    files.sort();
    assert_eq!(files, ["catgate/bin/main.wasm", "catgate/fastly.toml"]);
    assert!(run("tar".as_ref(), &["-xzOf", "pkg/catgate.tar.gz", files[0]]) == catgate_modules::FASTLY);
}
