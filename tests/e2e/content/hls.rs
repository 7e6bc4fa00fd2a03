//! AES-128 titles, played by ffmpeg through the compiled module.

use std::collections::BTreeSet;

use catgate_tests::content::Shop;
use catgate_tests::edge::Edge;
use catgate_tests::project::Project;
use catgate_tests::tools::{self, decoded_frames};
use serde_json::json;

const SAMPLE: &str = "media/vod/title_12345";

fn ffmpeg(project: &Project, words: &str) {
    let run = tools::ffmpeg().args(words.split(' ')).current_dir(project.path(".")).output().unwrap();
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
}

fn frames_of(project: &Project, name: &str) -> Vec<String> {
    decoded_frames(project.path(name).to_str().unwrap(), &[]).unwrap_or_default()
}

fn kids_given(shop: &Shop, title: &str) -> BTreeSet<String> {
    let records = shop.api.audit(&format!("kind=license&title={title}"));
    let granted = records.iter().filter(|record| record["outcome"] == "granted");
    granted.map(|record| record["kids"][0].as_str().unwrap().into()).collect()
}

#[test]
fn ffmpeg_plays_across_key_changes_and_the_segments_alone_do_not_decode() {
    let shop = Shop::open(Project::sample());
    let (project, edge) = (&shop.project, Edge::watching(&shop.project));
    std::fs::create_dir_all(project.path("ts/low")).unwrap();
    let options = "-c copy -hls_time 2 -hls_playlist_type vod -start_number 300 ts/low/index.m3u8";
    ffmpeg(project, &format!("-i {SAMPLE}/index.m3u8 {options}"));
    project.write("ts/master.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/index.m3u8\n");

    for (title, clear, iv, parts) in [
        ("a", SAMPLE, "sequence", ["init.mp4", "seg_2.m4s"]),
        ("b", SAMPLE, "explicit", ["init.mp4", "seg_2.m4s"]),
        ("c", "ts", "sequence", ["low/index300.ts", "low/index302.ts"]),
    ] {
        let said = shop
            .run(&format!("encrypt {clear} media/vod/{title} --service {} --segments-per-key 2 --iv {iv}", shop.url()));
        assert_eq!(said, format!("Encrypted 6 segments of `{title}` under 3 new keys"));
        shop.sell("alice", title);
        let (token, master) = (shop.token("alice", title), format!("/vod/{title}/master.m3u8"));
        let original = frames_of(project, &format!("{clear}/master.m3u8"));
        assert!(original.len() > 100);
        assert!(decoded_frames(&edge.url(&token, &master), &[]).unwrap() == original, "{title}");
        assert_eq!(kids_given(&shop, title).len(), 3);

        let through_edge = parts.map(|name| edge.get(&token, &format!("/vod/{title}/{name}")).body);
        project.write("copied", through_edge.concat());
        project.write(
            "control",
            parts.map(|name| std::fs::read(project.path(&format!("{clear}/{name}"))).unwrap()).concat(),
        );
        assert!(frames_of(project, "copied").is_empty() && !frames_of(project, "control").is_empty(), "{title}");
    }
    assert_eq!(
        ["a", "b"].map(|title| project.read(&format!("media/vod/{title}/index.m3u8")).matches("IV=0x").count()),
        [0, 3]
    );

    // From before a rotation of the title's key and of the master key, and with the token in a header.
    shop.run("keys rotate a");
    shop.run("master-key rotate");
    let header = format!("CTA-Common-Access-Token: {}\r\n", shop.token("alice", "a"));
    let play = || decoded_frames(&format!("http://{}/vod/a/master.m3u8", edge.address), &["-headers", &header]);
    assert!(play().unwrap() == frames_of(project, &format!("{SAMPLE}/master.m3u8")));
    shop.run("subscriptions delete alice a");
    assert!(play().unwrap_or_default().is_empty());
}

#[test]
fn an_encrypted_watermarked_title_plays_and_its_recording_traces_with_no_clear_copy() {
    let project = Project::sample();
    ffmpeg(
        &project,
        "-f lavfi -i testsrc2=size=320x180:rate=16:duration=24 -c:v libx264 -preset ultrafast -qp 0 film.mp4",
    );
    project
        .extend_policy(&project.run(&["watermark", "prepare", "--segment-seconds", "0.5", "film.mp4", "clear"]).ok());
    let shop = Shop::open(project);
    let (project, edge) = (&shop.project, Edge::watching(&shop.project));
    let said = shop.run(&format!("encrypt clear media/vod/film --service {} --segments-per-key 20", shop.url()));
    assert_eq!(said, "Encrypted 96 segments of `film` under 3 new keys");
    std::fs::remove_dir_all(project.path("clear")).unwrap();

    shop.sell("alice", "film");
    let leaker = shop.try_mint("alice", "film").1;
    let url = edge.url(leaker["token"].as_str().unwrap(), "/vod/film/master.m3u8");
    ffmpeg(project, &format!("-i {url} -c:v libx264 -preset veryfast -crf 23 leak.mp4"));
    assert_eq!(frames_of(project, "leak.mp4").len(), 24 * 16);

    let innocent: String = (0..1000).map(|number| format!("session-{number}\n")).collect();
    project.write("sessions", innocent + leaker["session"].as_str().unwrap());
    let trace =
        || project.run(&["trace", "--title", "film", "--video", "leak.mp4", "--sessions", "sessions", "--json"]);
    let report = trace().json();
    let accused: Vec<_> = report["accused"].as_array().unwrap().iter().map(|finding| &finding["session"]).collect();
    assert_eq!((accused, &report["read"]), (vec![&leaker["session"]], &json!(48)));

    project
        .write("media/vod/film/index.m3u8", project.read("media/vod/film/index.m3u8").replace("/license/", "/vendor/"));
    assert!(trace().error().contains("the title is encrypted: its keys are not this service's"));
}

#[test]
fn what_cannot_be_encrypted_is_named_and_nothing_clear_is_copied() {
    let project = Project::sample();
    let name = format!("{SAMPLE}/index.m3u8");
    let playlist = project.read(&name);
    let encrypt = |service| project.run(&["content", "encrypt", SAMPLE, "out", "--service", service]);
    for (old, new, cause) in [
        ("seg_5.m4s", "seg_9.m4s", "`seg_9.m4s` is missing"),
        ("seg_5.m4s", "seg_4.m4s", "also listed at another position"),
        ("seg_5.m4s", "../../../policy.toml", "not a relative path inside"),
        ("seg_5.m4s", "https://cdn.test/seg_5.m4s", "not a relative path inside"),
        ("#EXT-X-ENDLIST", "#EXT-X-BYTERANGE:1@0", "only whole segments"),
        ("#EXT-X-ENDLIST", "#EXT-X-PART:URI=\"p\"", "low-latency"),
        ("#EXT-X-ENDLIST", "#EXT-X-KEY:METHOD=NONE", "already has an `EXT-X-KEY`"),
    ] {
        project.write(&name, playlist.replace(old, new));
        let error = encrypt("https://keys.test").error();
        assert!(error.contains(cause) && !project.path("out").exists(), "{error}");
    }
    assert!(encrypt("https://keys.test/api").error().contains("with no path"));
    assert_eq!(project.run(&["content", "keys", "list", "--json"]).json(), json!({ "keys": [] }));

    project.write(&name, playlist.replace("#EXTINF:2.000000,\nseg_5.m4s\n", "").replace('\n', "\r\n"));
    let run = encrypt("https://keys.test");
    assert!(run.stderr.contains("left out: 1, such as `seg_5.m4s`") && run.stderr.contains("token_hosts"), "{run:?}");
    assert!(project.path("out/seg_4.m4s").exists() && !project.path("out/seg_5.m4s").exists());
    assert!(encrypt("https://keys.test").error().contains("already exists"));
}
