//! `catgate watch`, against restreams on loopback.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{ChildStdin, Stdio};
use std::time::{Duration, Instant};

use catgate_tests::edge::Edge;
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::Project;
use catgate_tests::service::eventually;
use catgate_tests::tools::{self, Process};
use serde_json::Value;

use super::rig::{DISGUISE, LEAKER, accused, camera, ffmpeg, leak, prepare, run, serve, token};

const CHANNEL: &str = "/live/news/";
/// Half a second of 320x180 at 10 frames a second.
const SEGMENT_BYTES: usize = 5 * 320 * 180 * 3 / 2;
/// The channel runs as fast as the machine allows, but the restream is never more than this many positions ahead of
/// the count that `watch` last printed. That stands for a machine that keeps up, and counts against the 150.
const MOST_AHEAD: usize = 60;

fn spawn(project: &Project, words: &str, name: &str) -> Process {
    let file = |ending| File::create(project.path(&format!("{name}.{ending}"))).unwrap();
    let mut command = project.command(&words.split(' ').collect::<Vec<_>>());
    Process(command.stdin(Stdio::piped()).stdout(file("out")).stderr(file("err")).spawn().unwrap())
}

/// A live channel behind the edge, its honest viewers, and its log.
struct Channel<'p> {
    project: &'p Project,
    camera: Process,
    packager: Process,
    /// How many segments' frames the packager has had.
    filmed: usize,
}

impl Channel<'_> {
    fn film_until(&mut self, segments: usize) {
        let mut frames = vec![0; SEGMENT_BYTES];
        for _ in self.filmed..segments {
            self.camera.0.stdout.as_mut().unwrap().read_exact(&mut frames).unwrap();
            self.packager.0.stdin.as_mut().unwrap().write_all(&frames).unwrap();
        }
        self.filmed = self.filmed.max(segments);
    }

    fn positions_read(&self) -> usize {
        let counts = self.project.read("watch.err");
        let counts =
            counts.lines().filter_map(|line| line.split_once(" positions read")?.0.rsplit(' ').next()?.parse().ok());
        counts.max().unwrap_or(0)
    }
}

/// An encoder that disguises what it is fed, and publishes it as live HLS in `pirate/`.
fn restreamer(project: &Project, init: &[u8]) -> (Process, ChildStdin) {
    let options = format!(
        "-y -f mp4 -i - -vf {DISGUISE} -c:v libx264 -preset veryfast -crf 25 -g 10 -threads 1 \
         -f hls -hls_time 1 -hls_list_size 60 -hls_flags temp_file pirate/index.m3u8"
    );
    let mut command = tools::ffmpeg();
    let mut encoder =
        Process(command.current_dir(project.path("")).args(options.split(' ')).stdin(Stdio::piped()).spawn().unwrap());
    let mut input = encoder.0.stdin.take().unwrap();
    input.write_all(init).unwrap();
    (encoder, input)
}

#[test]
fn a_disguised_restream_is_cut_off_alone_within_150_positions_and_so_is_its_spare() {
    let project = Project::sample();
    let camera = Process::piped(camera(&project, 4).args(["-f", "yuv4mpegpipe", "-"]));
    let packager = spawn(&project, "watermark prepare - media/live/news --live --segment-seconds 0.5", "packager");
    let mut channel = Channel { project: &project, camera, packager, filmed: 0 };
    channel.film_until(30);
    eventually("the channel is on the air", || project.path("media/live/news/master.m3u8").exists());
    project.extend_policy(&project.read("packager.out"));
    project.write("edge.log", "");
    project.write("pirate/.keep", "");
    let (edge, site) = (Edge::watching(&project), Origin::new(serve(project.path("pirate"))));
    let honest: Vec<_> = (0..40).map(|number| token(&project, &format!("viewer-{number}"), CHANNEL)).collect();
    let (mut log, mut logged) = (File::options().append(true).open(project.path("edge.log")).unwrap(), 0);
    let (mut watch, mut next) = (None, 0);

    for (source, most) in [("restreamer", 150), ("spare", 150 + MOST_AHEAD)] {
        let stolen = token(&project, source, CHANNEL);
        let (mut encoder, mut input) = restreamer(&project, &edge.get(&stolen, &format!("{CHANNEL}init.mp4")).body);
        let (first, read_before, mut moved) =
            (next, watch.as_ref().map_or(0, |_| channel.positions_read()), Instant::now());
        loop {
            let said = || std::fs::read_to_string(project.path("watch.err")).unwrap_or_default();
            assert!(
                next - first <= most && moved.elapsed().as_secs() < 120,
                "{source} at {}: {}",
                next - first,
                said()
            );
            channel.film_until(next + 30);
            if watch.is_none() && project.path("pirate/index.m3u8").exists() {
                let words = format!("watch {}/index.m3u8 --title news --revoke --json --evidence case", site.url());
                watch = Some(spawn(&project, &words, "watch"));
            }
            let playlist = edge.get(&stolen, &format!("{CHANNEL}index.m3u8"));
            if playlist.status != 200 {
                assert_eq!(edge.record(&playlist)["reason"], "revoked");
                break;
            }
            let read = watch.as_ref().map_or(0, |_| channel.positions_read()) - read_before;
            let name = playlist.text().lines().filter(|line| !line.starts_with('#')).nth(next).map(String::from);
            let Some(name) = name.filter(|_| next - first < read + MOST_AHEAD) else {
                std::thread::sleep(Duration::from_millis(200));
                continue;
            };
            let segment = edge.get(&stolen, &format!("{CHANNEL}{name}"));
            if segment.status == 200 {
                input.write_all(&segment.body).unwrap();
            }
            for viewer in honest.iter().skip(next % 20).step_by(20) {
                assert_eq!(edge.get(viewer, &format!("{CHANNEL}{name}")).status, 200);
            }
            let lines = edge.log.all();
            lines[std::mem::replace(&mut logged, lines.len())..]
                .iter()
                .for_each(|line| writeln!(log, "{line}").unwrap());
            (next, moved) = (next + 1, Instant::now());
        }
        println!("`{source}` was cut off after {} positions", next - first);
        drop(input);
        encoder.0.wait().unwrap();
    }

    eventually("both cases are written", || project.read("watch.err").matches("wrote `case/evidence-").count() == 2);
    let matches: Vec<Value> =
        project.read("watch.out").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    println!("{}{}", project.read("watch.err"), project.read("watch.out"));
    assert_eq!(matches.iter().map(accused).collect::<Vec<_>>(), [["restreamer"], ["spare"]]);
    assert!(
        matches[0]["footage"]["placement"].as_str().unwrap().contains("mirrored")
            && matches[0]["search"]["candidates"] == 41
    );
    assert_eq!(run(&project, "revoke --list").ok().lines().count(), 2);
    assert!(honest.iter().all(|viewer| edge.get(viewer, &format!("{CHANNEL}index.m3u8")).status == 200));
    assert!(
        watch.unwrap().0.try_wait().unwrap().is_none()
            && site.take().iter().all(|asked| asked.target.starts_with("/index"))
    );
}

#[test]
fn a_stream_is_recognised_and_followed_only_on_the_hosts_that_were_given() {
    let project = Project::sample();
    project.extend_policy(&prepare(&project, "film", 1, 30, ""));
    leak(&project, "-an -g 20");
    project.write("pirate/key", [7; 16]);
    project.write("key.txt", "key\npirate/key\n");
    ffmpeg(&project, "-i leak.mp4 -c copy -f hls -hls_list_size 0 -hls_key_info_file key.txt pirate/index.m3u8");
    let (files, playlist) = (Origin::new(serve(project.path("pirate"))), project.read("pirate/index.m3u8"));
    let playlist = playlist
        .replace("\nindex", &format!("\n{}/index", files.url()))
        .replace("\"key\"", &format!("\"{}/key\"", files.url()));
    let local = format!("#EXTM3U\n#EXTINF:2,\nfile://{}\n#EXT-X-ENDLIST\n", project.path("leak.mp4").display());
    let site = Origin::new(move |asked| match (asked.target.as_str(), asked.headers.text("referer")) {
        ("/local.m3u8", _) => response(200, &[], &local),
        (_, Some(_)) => response(200, &[], &playlist),
        _ => response(403, &[], ""),
    });
    let watch =
        |path: &str, flags: &str| run(&project, &format!("watch {}{path} --sessions sessions {flags}", site.url()));

    let stopped = watch("/live.m3u8?key=secret", "--title film -H Referer:x").error();
    assert!(
        stopped.contains(&format!("add --allow-host {}", files.address)) && !stopped.contains("secret"),
        "{stopped}"
    );
    assert!(watch("/local.m3u8", "--title film").error().contains("so it was not fetched") && files.take().is_empty());
    assert!(run(&project, "watch concat://leak.mp4 --title film").error().contains("expected a URL of http"));
    assert!(
        run(&project, &format!("watch {} --title film", site.url()))
            .error()
            .contains("name the edge's logs with --logs")
    );

    let report = watch("/live.m3u8", &format!("-H Referer:x --json --allow-host {}", files.address)).json();
    assert_eq!((accused(&report), &report["title"]), (vec![LEAKER], &Value::from("film")));
    assert_eq!(run(&project, "revoke --list").ok(), "Nothing is revoked.");
}

/// As IPTV sites serve a channel: one response with no end, which here breaks off and comes back further on.
#[test]
fn a_stream_that_drops_is_opened_again_and_its_evidence_adds_up() {
    let project = Project::sample();
    project.extend_policy(&prepare(&project, "film", 1, 36, ""));
    leak(&project, "-an -g 20");
    ffmpeg(&project, "-i leak.mp4 -c copy -f segment -segment_time 12 part%d.ts");
    let parts = (0..3).rev().map(|part| std::fs::read(project.path(&format!("part{part}.ts"))).unwrap());
    let parts = std::sync::Mutex::new(parts.collect::<Vec<_>>());
    let site = Origin::new(move |_| match parts.lock().unwrap().pop() {
        Some(part) => [b"HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n".to_vec(), part].concat(),
        None => response(503, &[], ""),
    });
    let _watch =
        spawn(&project, &format!("watch {}/1.ts --title film --sessions sessions --revoke", site.url()), "watch");
    eventually("it has run dry", || project.read("watch.err").contains("it answered 503; trying again"));
    let said = project.read("watch.out");
    assert!(said.starts_with("MATCH  playback session `session-77`") && said.contains("is revoked"), "{said}");
}

#[test]
fn with_several_issuers_it_revokes_only_for_one_that_is_named() {
    let project = Project::sample();
    project.extend_policy("[[issuer]]\nname = \"other.example\"\nkeys = \"other.jwks.json\"\nprivate_keys = \"other\"");
    project.run(&["keys", "new", "--issuer", "other.example", "--kid", "other"]).ok();
    project.write("edge.log", "");
    let refusal = project.run(&["watch", "-", "--title", "film", "--revoke"]).error();
    assert!(refusal.contains("say whose viewers --revoke may stop"), "{refusal}");
}
