//! Which names are marked: each packager's route in the manual, and names that fit two lists.

use catgate_control::time;
use catgate_tests::native::Native;
use catgate_tests::project::{Project, TITLE};
use catgate_tests::tools;
use serde_json::json;

/// For each packager in the manual, names and what becomes of them: a position, `bare` or `refused`.
const PACKAGERS: [(&str, &str); 7] = [
    (
        "ffmpeg, HLS",
        "hd/out0.ts 0, out12.m4s 12, init.mp4 bare, hd/out.m3u8 bare, audio/out3.ts bare, film.mp4 refused",
    ),
    (
        "ffmpeg, DASH",
        "chunk-stream0-00001.m4s 0, chunk-stream21-00008.m4s 7, chunk-stream2-00008.m4s bare, init-stream0.m4s bare",
    ),
    ("Shaka Packager", "720p/1.m4s 0, 720p/init.mp4 bare, audio/1.m4s bare, main.mpd bare"),
    (
        "Bento4",
        "video/avc1/1/seg-00003.m4s 2, media-1/segment-2.ts 2, audio/en/mp4a/seg-3.m4s bare, video/init.mp4 bare",
    ),
    (
        "Unified Origin",
        "film.ism/dash/film-video=401000-4800.dash 2, film.ism/dash/film-video_eng=401000.dash bare, \
         film.ism/film-audio_eng=64008-video_eng=401000-3.ts 2, film.ism/film-video=401000-audio=64008-3.ts 2, \
         film.ism/film-audio_eng=64008-3.ts bare, film.ism/dash/film-audio=64008-96000.dash bare, \
         film.ism/hls/film-video=401000-3.m4s 2, film.ism/hls/film-video=401000.m4s bare, film.ism/.mpd bare, \
         film.ism/film-audio=64008-video=401000.m3u8 bare, film.ism/film-audio=64008-VIDEO=401000-3.ts refused",
    ),
    (
        "AWS MediaPackage",
        "index_video_1_0_178444.mp4?m=1 178444, index_1_178444.ts?m=1 178444, index_video_1_0_init.mp4?m=1 bare, \
         index_audio_2_0_178444.mp4?m=1 bare",
    ),
    ("AWS MediaConvert", "x_720p_000000003.cmfv 2, x_720p_00003.ts 2, x_720pinit.cmfv bare, x_aac_000000003.cmfa bare"),
];

fn route(table: &str) -> Project {
    let project = Project::with_origin("https://origin.example.com");
    let layout = "a = '{dir}/a/{file}'\nb = '{dir}/b/{file}'";
    project.extend_policy(&format!("[[route]]\npath = '/vod/*/'\n[route.watermark]\n{layout}\n{table}"));
    project
}

#[track_caller]
fn assert_fates(project: &Project, names: &str) {
    let (core, token) = (project.core(), project.token());
    for (name, expected) in names.split(", ").map(|case| case.split_once(' ').unwrap()) {
        let served = Native::default().get(&core, time::now(), &format!("/cat/{token}{TITLE}{name}"), &[]);
        let fate = match (served.reason().as_str(), &served.record()["watermark"]["position"]) {
            ("ok", position) if position.is_null() => "bare".into(),
            ("ok", position) => position.to_string(),
            ("watermark", _) => "refused".into(),
            (other, _) => other.to_owned(),
        };
        assert_eq!(fate, expected, "{name}");
    }
}

#[test]
fn the_manuals_route_for_each_packager_marks_its_video_and_nothing_else() {
    let manual = std::fs::read_to_string(tools::workspace().join("docs/guides/packagers.md")).unwrap();
    let section = manual.split("\n## ").find(|section| section.starts_with("Packagers")).unwrap();
    assert_eq!(section.matches("```toml").count(), PACKAGERS.len());
    for (packager, names) in PACKAGERS {
        let text = section.split_once(&format!("**{packager}")).unwrap().1;
        let project = route(text.split_once("```toml").unwrap().1.split_once("```").unwrap().0);
        assert_eq!(project.policy().warnings, [""; 0], "{packager}");
        assert_fates(&project, names);
    }
}

#[test]
fn a_partial_overlap_keeps_its_verdict_and_is_warned_of_with_advice_that_works() {
    let table = |pattern: &str| format!("segments = '*-video=*-{{number}}.ts'\nunmarked = ['*.m3u8', '{pattern}']");
    let project = route(&table("*-audio=*.ts"));
    let [warning] = &project.policy().warnings[..] else { panic!("expected one warning") };
    let quoted: Vec<_> = warning.split('`').skip(1).step_by(2).collect();
    let (name, advice) = (quoted[0], quoted[3]);
    assert!(name.contains("-audio=") && name.contains("-video="), "{warning}");
    assert_fates(&project, &format!("{name} bare, film-audio=64000-video=400000-7.ts bare"));
    assert!(!project.policy().bundle_json().contains("outranks"));

    let mended = route(&table(advice));
    assert_eq!(mended.policy().warnings, [""; 0]);
    assert_fates(&mended, "film-audio=64000-video=400000-7.ts 7, film-audio=64000-7.ts bare");
}

#[test]
fn a_template_beats_a_pattern_that_takes_it_in_and_a_folder_beats_both() {
    let project =
        route("segments = [{ name = '*-video=*-{time}.dash', step = 2400 }]\nunmarked = ['*-video=*.dash', 'trick/']");
    assert_eq!(project.policy().warnings, [""; 0]);
    assert_fates(
        &project,
        "film-video=401734.dash bare, film-video=401734-4800.dash 2, film-video=401734-%34800.dash 2, \
         trick/film-video=9-4800.dash bare, film-video=401734-+4800.dash refused, \
         film-video=401734-99999999999999999999999.dash refused, film-video=1-4800.dash/x-video=1.dash refused",
    );
    assert_fates(
        &route("segments = 'seg_{number}.m4s'\nunmarked = ['*.m4s']"),
        "init.m4s bare, SEG_5.m4s refused, SEG_5.M4S/init.m4s refused",
    );
}

#[test]
fn what_marks_nothing_is_named() {
    let error = route("segments = 'hd/{number}.ts'\nunmarked = ['h*/']").run(&["check", TITLE]).error();
    assert!(error.contains("none of it would be marked"), "{error}");
    assert!(route("segments = 'a;n={number}'").policy().warnings[0].contains("fits no name"));
    assert!(route("segments = '{number}.ts'\nunmarked = ['*/']").policy().warnings[0].contains("goes out unmarked"));
}

#[test]
fn a_name_may_be_as_long_as_a_path() {
    assert_fates(&route("segments = '*-{number}.dash'"), &format!("{}-7.dash 7", "clip-1".repeat(300)));
}

#[test]
fn a_height_for_sound_that_fits_muxed_video_is_warned_of() {
    for (sound, listed, muxed) in [
        ("*-audio=*", "*-video=400000-*", "film-audio=64000-video=8000000-7.ts"),
        ("seg-*-a1.ts", "*-v1-*", "seg-7-v2-a1.ts"),
    ] {
        let with = |sound: &str| {
            let project = Project::with_origin("https://origin.example.com");
            let heights = format!("'{sound}' = 0, '{listed}' = 360, 'audio*/' = 0, 'init*.mp4' = 0, '*.vtt' = 0");
            project.extend_policy(&format!("[[route]]\npath = '/vod/*/'\nheights = {{ {heights} }}"));
            project
        };
        let [warning] = &with(sound).policy().warnings[..] else { panic!("expected one warning for {sound}") };
        let mended = with(warning.rsplit('`').nth(1).unwrap());
        assert_eq!(mended.policy().warnings, [""; 0]);
        let token = mended.token_with(|token| token.claims = vec![("max_height".into(), json!(480))]);
        let served = Native::default().get(&mended.core(), time::now(), &format!("/cat/{token}{TITLE}{muxed}"), &[]);
        assert_eq!(served.reason(), "quality");
    }
}
