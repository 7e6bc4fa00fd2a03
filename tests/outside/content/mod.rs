//! Encrypted titles in Chromium, and the client example of `docs/reference/sealed-keys.md`.

use std::process::Command;

use catgate_tests::browser::Browser;
use catgate_tests::content::Shop;
use catgate_tests::edge::Edge;
use catgate_tests::project::Project;
use catgate_tests::tools::{self, decoded_frames};
use serde_json::{Value, json};

const SECONDS: f64 = 3.9;

/// A shop, with `film.mp4` beside its policy.
fn shop_with_film() -> Shop {
    let shop = Shop::open(Project::sample());
    let words = format!(
        "-f lavfi -i testsrc=size=128x72:rate=10 -f lavfi -i sine=sample_rate=48000 -t {SECONDS} \
         -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 10 -c:a aac -b:a 16k film.mp4"
    );
    run(&shop, tools::ffmpeg().args(words.split(' ')));
    shop
}

#[track_caller]
fn run(shop: &Shop, command: &mut Command) -> Vec<u8> {
    let output = command.current_dir(shop.project.path(".")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn play(runs: Value) -> Vec<Value> {
    let mut report = Browser::wait_for_turn().run("play.js", &json!({ "port": 0, "runs": runs }));
    serde_json::from_value(report["endings"].take()).unwrap()
}

#[track_caller]
fn assert_played(ending: &Value) {
    assert!(ending["error"].is_null() && ending["isNative"] == false, "{ending}");
    assert!(ending["seconds"].as_f64().unwrap() > SECONDS - 0.5 && ending["frames"].as_u64().unwrap() > 30, "{ending}");
}

#[test]
fn shaka_is_refused_a_cenc_title_with_offers_and_plays_it_once_it_is_granted() {
    let shop = shop_with_film();
    let (kid, key) = shop.new_key("film");
    let streams = ["video", "audio"].map(|track| {
        let folder = "media/vod/film";
        format!("in=film.mp4,stream={track},init_segment={folder}/{track}.mp4,segment_template={folder}/{track}_$Number$.m4s")
    });
    let options = format!(
        "--enable_raw_key_encryption --keys key_id={}:key={} --clear_lead 0 --segment_duration 1 \
         --generate_static_live_mpd --mpd_output media/vod/film/manifest.mpd",
        kid.replace('-', ""),
        hex::encode(key)
    );
    let packager = tools::installed("content-tools/node_modules/shaka-packager/index.js");
    run(&shop, Command::new("node").arg(packager).args(streams).args(options.split(' ')));
    let parts =
        ["video.mp4", "video_1.m4s"].map(|name| std::fs::read(shop.project.path("media/vod/film").join(name)).unwrap());
    shop.project.write("copied.mp4", parts.concat());
    assert!(decoded_frames(shop.project.path("copied.mp4").to_str().unwrap(), &["-xerror"]).is_err());

    shop.sell("alice", "film");
    let (token, edge) = (shop.token("alice", "film"), Edge::watching(&shop.project));
    shop.run("subscriptions delete alice film");
    shop.run("keys rotate film");
    let endings = play(json!([{
        "player": "shaka", "url": edge.url(&token, "/vod/film/manifest.mpd"), "token": token, "service": shop.url(),
        "remedy": [tools::catgate(), "content", "subscriptions", "set", "alice", "film"], "folder": shop.project.path("."),
    }]));

    let before = &endings[0]["before"];
    assert_eq!((&before["error"], &before["seconds"]), (&json!("error 6007"), &json!(0)), "{before}");
    let refusal: Value = serde_json::from_str(before["answer"].as_str().unwrap()).unwrap();
    assert_eq!([&refusal["error"], &refusal["title"], &refusal["offers"][0]["id"]], ["not_entitled", "film", "film"]);
    assert_played(&endings[0]);
    let last = shop.api.audit("kind=license").pop().unwrap();
    assert_eq!([&last["scheme"], &last["outcome"], &last["kids"][0]], ["clearkey", "granted", &kid]);
}

#[test]
fn hls_js_and_shaka_play_aes_128_across_a_key_change() {
    let shop = shop_with_film();
    let edge = Edge::watching(&shop.project);
    let cases = [
        ("hls.js", "mpegts", "sequence", false),
        ("hls.js", "fmp4", "explicit", false),
        ("hls.js", "fmp4", "sequence", true),
        ("shaka", "fmp4", "sequence", true),
    ];
    let runs = cases.into_iter().zip(0..).map(|((player, container, iv, sends_header), number)| {
        let title = format!("film{number}");
        std::fs::create_dir(shop.project.path(&title)).unwrap();
        let words = format!(
            "-i film.mp4 -c copy -hls_time 1 -hls_playlist_type vod -start_number 7 -hls_segment_type {container} \
             -master_pl_name master.m3u8 {title}/index.m3u8"
        );
        run(&shop, tools::ffmpeg().args(words.split(' ')));
        shop.run(&format!("encrypt {title} media/vod/{title} --service {} --segments-per-key 2 --iv {iv}", shop.url()));
        shop.sell("alice", &title);
        let (token, path) = (shop.token("alice", &title), format!("/vod/{title}/master.m3u8"));
        let url = if sends_header { format!("http://{}{path}", edge.address) } else { edge.url(&token, &path) };
        // With the token in the path, the player is told nothing of the service.
        let service = sends_header.then(|| shop.url());
        json!({ "player": player, "url": url, "token": token, "service": service, "sendsHeader": sends_header })
    });
    for (number, ending) in play(runs.collect()).iter().enumerate() {
        assert_played(ending);
        let records = shop.api.audit(&format!("kind=license&title=film{number}"));
        let kids: std::collections::BTreeSet<_> = records.iter().map(|record| record["kids"].to_string()).collect();
        assert_eq!(kids.len(), 2, "{records:?}");
    }
}

#[test]
fn the_client_example_opens_the_vectors_and_the_services_answers() {
    let shop = Shop::open(Project::sample());
    let page = std::fs::read_to_string(tools::workspace().join("docs/reference/sealed-keys.md")).unwrap();
    let example = page.split_once("### A client").unwrap().1.split("```").nth(1).unwrap();
    shop.project.write("client.mjs", example.strip_prefix("js").unwrap());
    shop.project.write("app.mjs", include_str!("app.mjs"));
    std::os::unix::fs::symlink(tools::installed("content-tools/node_modules"), shop.project.path("node_modules"))
        .unwrap();

    let (kid, key) = shop.new_key("film");
    shop.sell("alice", "film");
    let vectors = tools::workspace().join("tests/formats/content-v1/vectors.json");
    let arguments = [shop.url(), shop.token("alice", "film"), kid];
    let said = run(&shop, Command::new("node").arg("app.mjs").arg(vectors).args(arguments));
    let key = hex::encode(key);
    assert_eq!(serde_json::from_slice::<Value>(&said).unwrap(), json!({ "wrapped": key, "leased": key }));
}
