//! The whole chain: prepare a title, play it through the compiled module, record it, degrade it and trace it.

use catgate_tests::edge::Edge;
use catgate_tests::project::Project;
use catgate_tests::tools;
use serde_json::{Value, json};

const FOLDER: &str = "/vod/film/";
const LEAKER: &str = "session-765432";
/// ffmpeg would read it as an option, a protocol and a template, if it were given the chance.
const FILM: &str = "-pipe:film %d.mp4";

fn ffmpeg(project: &Project, input: &[&str], options: &str, output: &str) {
    let run = tools::ffmpeg().args(input).args(options.split(' ')).arg(project.path(output)).output().unwrap();
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
}

/// A film with sound, prepared as segments of half a second.
fn prepared(seconds: u32) -> Project {
    let project = Project::sample();
    let pictures = format!("testsrc2=size=480x270:rate=16:duration={seconds}");
    let input = ["-f", "lavfi", "-i", &pictures, "-f", "lavfi", "-i", "sine=sample_rate=8000"];
    ffmpeg(&project, &input, "-shortest -c:v libx264 -preset ultrafast -qp 0", "film.mp4");
    std::fs::copy(project.path("film.mp4"), project.path(FILM)).unwrap();
    let route = project.run(&["watermark", "prepare", "--segment-seconds", "0.5", "--", FILM, "media/vod/film"]).ok();
    project.extend_policy(&route);
    project
}

/// The positions of a report that differ from what was served, and those that were not read.
fn misread(report: &Value, served: &str) -> (usize, usize) {
    let served = &served[report["search"]["starts"][0].as_u64().unwrap() as usize..];
    let pairs = || report["pattern"].as_str().unwrap().chars().zip(served.chars());
    (
        pairs().filter(|(read, served)| *read != '?' && read != served).count(),
        pairs().filter(|(read, _)| *read == '?').count(),
    )
}

fn accused(report: &Value) -> Vec<&str> {
    report["accused"].as_array().unwrap().iter().map(|finding| finding["session"].as_str().unwrap()).collect()
}

#[test]
fn a_degraded_recording_names_its_playback_session_among_a_million() {
    let project = prepared(40);
    let edge = Edge::watching(&project);
    let token = project.token_with(|token| (token.sub, token.paths) = (Some(LEAKER.into()), vec![FOLDER.into()]));
    ffmpeg(&project, &["-i", &edge.url(&token, &format!("{FOLDER}master.m3u8"))], "-c copy", "recording.mkv");
    project.write("edge.log", edge.log.all().join("\n"));
    let served = (0..80).map(|number| {
        let a = std::fs::read(project.path(&format!("media{FOLDER}a/seg_{number}.m4s"))).unwrap();
        if edge.get(&token, &format!("{FOLDER}seg_{number}.m4s")).body == a { 'A' } else { 'B' }
    });
    let served: String = served.collect();

    project.write("sessions", (0..1_000_000).map(|number| format!("session-{number}\n")).collect::<String>());
    let trace = |source: &str, edit: &str, options: &[&str]| {
        let source = project.path(source);
        ffmpeg(
            &project,
            &["-y", "-i", source.to_str().unwrap()],
            &format!("{edit} -an -c:v libx264 -preset veryfast -crf 28"),
            "leak.mp4",
        );
        let run = project.run(&[&["trace", "--title", "film", "--video", "leak.mp4", "--json"], options].concat());
        assert_eq!(run.code, i32::from(accused(&run.json()).is_empty()));
        run.json()
    };
    let cut = "-ss 5.3 -t 32 -vf scale=320:180";

    let report = trace("recording.mkv", cut, &["--sessions", "sessions"]);
    let ((wrong, unread), length) = (misread(&report, &served), report["pattern"].as_str().unwrap().len());
    assert!(length >= 64 && 20 * (wrong + unread) <= length, "{served}\n{report}");
    assert_eq!((accused(&report), &report["search"]["candidates"]), (vec![LEAKER], &json!(1_000_000)));

    let unmarked = trace("film.mp4", cut, &["--sessions", "sessions"]);
    assert!(accused(&unmarked).is_empty(), "{unmarked}");

    // Ten seconds dropped, another frame rate, a dimmer picture and a logo, against a playlist for each variant.
    for variant in ["a", "b"] {
        let playlist = project.read("media/vod/film/index.m3u8").replace("init.mp4", "../init.mp4");
        project.write(&format!("media/vod/film/{variant}/own.m3u8"), playlist);
    }
    let edit = "-vf select='not(between(t,12.2,22.2))',setpts=N/16/TB,fps=25,scale=400:224,eq=contrast=0.9,drawbox=w=50:h=24:c=white:t=fill";
    let variants = ["--variants", "media/vod/film/a/own.m3u8", "media/vod/film/b/own.m3u8", "--logs", "edge.log"];
    let report = trace("recording.mkv", edit, &variants);
    let (wrong, unread) = misread(&report, &served);
    assert!(wrong <= 2 && (18..=23).contains(&unread), "{served}\n{report}");
    assert_eq!(accused(&report), [LEAKER]);
}

#[test]
fn what_cannot_be_read_or_prepared_is_named() {
    let project = prepared(2);
    project.write("ids", "s1\n");
    ffmpeg(&project, &["-f", "lavfi", "-i", "mandelbrot=size=160x90"], "-t 1", "other.mp4");
    ffmpeg(&project, &["-f", "lavfi", "-i", "sine"], "-t 1", "sound.wav");
    let trace = |video| project.run(&["trace", "--title", "film", "--sessions", "ids", "--video", video]).error();
    assert!(trace("other.mp4").contains("no part of `other.mp4` looks like this title"));
    assert!(trace("sound.wav").contains("it has no video"));
    assert!(trace("ids").contains("ffmpeg cannot decode `ids`"));
    std::fs::remove_file(project.path("media/vod/film/b/seg_2.m4s")).unwrap();
    assert!(trace("film.mp4").contains("seg_2.m4s` is missing"));

    let prepare = |video, folder| project.run(&["watermark", "prepare", video, folder]).error();
    assert!(prepare("film.mp4", "media/vod/film").contains("already exists, and was left as it is"));
    assert!(prepare("sound.wav", "new").contains("it has no video") && !project.path("new").exists());
    let without_ffmpeg =
        project.command(&["watermark", "prepare", "film.mp4", "new"]).env("PATH", "").output().unwrap();
    assert!(String::from_utf8_lossy(&without_ffmpeg.stderr).contains("needs ffmpeg"));
}
