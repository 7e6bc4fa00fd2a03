//! `catgate demo --serve`, and its page in Chromium.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;

use catgate_tests::browser::Browser;
use catgate_tests::client;
use catgate_tests::project::Project;
use catgate_tests::tools::{self, Process};
use serde_json::{Value, json};

struct Demo {
    page: SocketAddr,
    /// The URL for ffplay.
    stream: String,
    project: Project,
    _process: Process,
}

impl Demo {
    fn start(has_ffmpeg: bool) -> Self {
        let project = Project::empty();
        let mut command = project.command(&["demo", "--serve", "--listen", "0"]);
        // It is killed, and so cannot clear up after itself.
        command.env("TMPDIR", project.path(""));
        if !has_ffmpeg {
            command.env("PATH", "");
        }
        let mut process = Process::piped(&mut command);
        let mut lines = BufReader::new(process.0.stdout.take().unwrap()).lines().map_while(Result::ok);
        let page = lines.find_map(|line| line.split_once("page at http://")?.1.split('/').next()?.parse().ok());
        let stream = lines.find(|line| line.starts_with("http://"));
        std::thread::spawn(|| lines.count());
        Self { page: page.expect("the page's URL"), stream: stream.unwrap(), project, _process: process }
    }

    fn state(&self) -> Value {
        serde_json::from_slice(&client::get(self.page, "/state").body).unwrap()
    }

    /// A file of the live channel, as the page's viewer gets it.
    fn fetch(&self, file: &str) -> client::Reply {
        let stream = self.state()["stream"].as_str().unwrap().replace("index.m3u8", file);
        let (edge, target) = stream.strip_prefix("http://").unwrap().split_once('/').unwrap();
        client::get(edge.parse().unwrap(), &format!("/{target}"))
    }

    /// The variant that a segment's picture shows, by the colour of its badge.
    fn badge(&self, segment: &str) -> &'static str {
        self.project.write("segment.mp4", [self.fetch("init.mp4").body, self.fetch(segment).body].concat());
        let options = "-vf crop=4:4:16:36,scale=1:1 -frames:v 1 -pix_fmt rgb24 -f rawvideo -";
        let output = tools::ffmpeg().arg("-i").arg(self.project.path("segment.mp4")).args(options.split(' ')).output();
        match output.unwrap().stdout[..] {
            [0..100, _, 200..=255] => "A",
            [200..=255, _, 0..100] => "B",
            ref other => panic!("{segment} has no badge: {other:?}"),
        }
    }

    /// Each step is a button, how the verdict must end, and the seconds that the video must then play.
    fn press(&self, browser: &Browser, steps: &[(&str, &str, u32)]) -> Vec<Value> {
        let steps =
            steps.iter().map(|(press, verdict, plays)| json!({ "press": press, "verdict": verdict, "plays": plays }));
        let input = json!({ "url": format!("http://{}/", self.page), "steps": Value::from_iter(steps) });
        let report = browser.run("demo.js", &input);
        assert_eq!(report["errors"], json!([]));
        report["seen"].as_array().unwrap().clone()
    }
}

#[test]
fn each_button_changes_the_verdict_and_the_strip_is_what_was_served() {
    let (browser, demo) = (Browser::wait_for_turn(), Demo::start(true));
    let steps = [
        ("", "ok", 1),
        ("Expire the token", "403 expired", 0),
        ("Get a new one", "ok", 1),
        ("Change country", "403 geo", 0),
        ("Change country", "ok", 1),
        ("Turn on a VPN", "403 vpn", 0),
        ("Turn off the VPN", "ok", 1),
        // Longer than the sample, so that playback crosses the seam of its loop.
        ("Rotate keys", "ok", 13),
        ("Get a new one", "ok", 1),
    ];
    let seen = demo.press(&browser, &steps);
    for ((press, verdict, plays), seen) in steps.iter().zip(&seen) {
        assert!(seen["rows"][0][1].as_str().unwrap().ends_with(verdict), "{press}: {seen}");
        assert_eq!(seen["refusal"].as_str(), (*plays == 0).then_some(*verdict), "{press}");
    }

    let (keys, [.., before, rotated, renewed]) = (&demo.state()["keys"], &seen[..]) else { panic!() };
    assert_eq!(rotated["source"], before["source"], "the rotation restarted the video");
    assert_eq!([&rotated["rows"][0][4], &renewed["rows"][0][4]], [&keys[1]["kid"], &keys[0]["kid"]]);

    let strip = renewed["strip"].as_array().unwrap();
    assert!(strip.len() >= 8, "{strip:?}");
    // The origin keeps only the latest segments.
    for cell in strip[strip.len() - 5..].iter() {
        assert_eq!(cell[1], demo.badge(cell[0].as_str().unwrap()));
    }
    assert!(!renewed["text"].as_str().unwrap().contains("look the same"));

    let original = tools::workspace().join("demo/sample/master.m3u8");
    let original = tools::decoded_frames(original.to_str().unwrap(), &[]).unwrap();
    assert_eq!(tools::decoded_frames(&demo.stream, &[]), Ok(original));
}

#[test]
fn without_ffmpeg_the_page_plays_and_says_so_and_a_logged_path_stays_text() {
    let (browser, demo) = (Browser::wait_for_turn(), Demo::start(false));
    assert_eq!(demo.fetch("&lt-and-&amp").status, 403);
    let seen = demo.press(&browser, &[("", "ok", 0), ("", "ok", 13)]).remove(0);
    let text = seen["text"].as_str().unwrap();
    assert!(text.contains("A and B look the same") && text.contains("&lt-and-&amp"), "{text}");
}

#[test]
fn only_the_page_itself_can_press_a_button() {
    let demo = Demo::start(false);
    let (own, rebound) = (format!("http://{}", demo.page), format!("other.example:{}", demo.page.port()));
    let send = |method, path, headers: &[(&str, &str)]| client::send(demo.page, method, path, headers).status;
    assert!(demo.page.ip().is_loopback());
    assert_eq!(send("GET", "/actions/vpn", &[("origin", &own)]), 405);
    assert_eq!(send("POST", "/actions/vpn", &[]), 403);
    assert_eq!(send("POST", "/actions/vpn", &[("origin", "http://other.example")]), 403);
    assert_eq!(send("POST", "/actions/vpn", &[("host", &rebound), ("origin", &format!("http://{rebound}"))]), 403);
    assert_eq!(send("GET", "/state", &[("host", &rebound)]), 403);
    assert_eq!(demo.state()["hasVpn"], false);

    assert_eq!(send("POST", "/actions/vpn", &[("origin", &own)]), 200);
    assert_eq!(demo.state()["hasVpn"], true);
}
