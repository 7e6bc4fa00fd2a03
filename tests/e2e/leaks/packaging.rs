//! `catgate watermark prepare` and `sidecars`, with the result played through the compiled edge.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::process::Stdio;

use catgate_tests::edge::Edge;
use catgate_tests::project::Project;
use catgate_tests::service::eventually;
use catgate_tests::tools::{self, decoded_frames};

use super::rig::{camera, ffmpeg, finish, run, token};

const FOLDER: &str = "/vod/film/";
const PREPARE: &str = "watermark prepare film.mp4 media/vod/film --segment-seconds 0.5";
/// The route that earlier releases printed.
const EARLIER_ROUTE: &str = "[[route]]\npath = '/vod/*/'\n[route.watermark]\nsegments = 'seg_{number}.m4s'\n\
                             a = '{dir}/a/{file}'\nb = '{dir}/b/{file}'\nunmarked = ['*.m3u8', 'init.mp4']";

/// Its last segment is short.
fn with_film() -> Project {
    let project = Project::sample();
    finish(&mut camera(&project, 1), "-f lavfi -i sine -t 5.2 -c:v libx264 -preset ultrafast -qp 0 film.mp4");
    project
}

fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let of_entry = |path: std::path::PathBuf| {
        let name = path.file_name().unwrap().to_str().unwrap().to_owned();
        match path.is_dir() {
            true => files(&path).into_iter().map(|(below, bytes)| (format!("{name}/{below}"), bytes)).collect(),
            false => vec![(name, std::fs::read(&path).unwrap())],
        }
    };
    entries.flat_map(of_entry).collect()
}

/// The checksum of each frame of one stream.
fn play(project: &Project, url: &str, stream: &str) -> Vec<String> {
    ffmpeg(project, &format!("-xerror -i {url} -map {stream} -fps_mode passthrough -f framemd5 frames.txt"));
    let frames = project.read("frames.txt");
    frames.lines().filter(|line| !line.starts_with('#')).map(|line| line.rsplit(' ').next().unwrap().into()).collect()
}

/// The variant of each segment that a viewer gets in a rendition.
fn pattern(project: &Project, edge: &Edge, token: &str, rendition: &str) -> String {
    let (playlist, mut range) = (project.read(&format!("media{FOLDER}{rendition}index.m3u8")), None);
    let variants = playlist.lines().filter_map(|line| {
        if let Some((length, first)) = line.strip_prefix("#EXT-X-BYTERANGE:").and_then(|range| range.split_once('@')) {
            let first: usize = first.parse().unwrap();
            range = Some((first, first + length.parse::<usize>().unwrap() - 1));
        }
        let name = Some(line).filter(|line| !line.starts_with('#'))?;
        let header = range.map(|(first, last)| format!("bytes={first}-{last}"));
        let headers: Vec<_> = header.iter().map(|range| ("range", range.as_str())).collect();
        let served = edge.send("GET", token, &format!("{FOLDER}{rendition}{name}"), &headers).body;
        let [a, b] = ["a", "b"].map(|variant| {
            let file = std::fs::read(project.path(&format!("media{FOLDER}{rendition}{variant}/{name}"))).unwrap();
            range.map_or(file.clone(), |(first, last)| file[first..=last].into())
        });
        assert!(a != b && a.len() == b.len() && (served == a || served == b), "{rendition}{name}");
        Some(if served == a { 'A' } else { 'B' })
    });
    variants.collect()
}

fn plays_in_both_formats(names: &str) {
    let project = with_film();
    project.extend_policy(&run(&project, &format!("{PREPARE} --ladder 180,90:150k --names {names}")).ok());
    let (edge, token) = (Edge::watching(&project), token(&project, "viewer", FOLDER));
    for (stream, count) in [("0:v:0", 52..=52), ("0:v:1", 52..=52), ("0:a:0", 243..=247)] {
        let [hls, dash] = ["master.m3u8", "manifest.mpd"]
            .map(|name| play(&project, &edge.url(&token, &format!("{FOLDER}{name}")), stream));
        assert!(count.contains(&hls.len()) && hls == dash, "{stream}: {} and {} frames", hls.len(), dash.len());
    }
    let refused: Vec<_> = edge.log.all().into_iter().filter(|line| !line.contains(r#""decision":"allow""#)).collect();
    assert_eq!(refused, [""; 0]);

    let [tall, short] = ["", "90p/"].map(|rendition| pattern(&project, &edge, &token, rendition));
    assert_eq!((tall.len(), &tall), (11, &short));
    let others =
        (0..4).map(|number| pattern(&project, &edge, &super::rig::token(&project, &format!("s{number}"), FOLDER), ""));
    assert!(others.into_iter().any(|other| other != tall));

    // The command for other packagers' titles must find what `prepare` knew.
    if names != "numbered" {
        let made = files(&project.path("media/vod/film"));
        for folder in ["", "90p/"] {
            std::fs::remove_dir_all(project.path(&format!("media{FOLDER}{folder}WMPaceInfo"))).unwrap();
        }
        assert!(run(&project, "watermark sidecars film").ok().ends_with("sidecars for the 11 positions of `film`"));
        assert!(files(&project.path("media/vod/film")) == made);
    }
}

#[test]
fn numbered_segments_play_in_hls_and_dash() {
    plays_in_both_formats("numbered");
}

#[test]
fn single_files_play_in_hls_and_dash() {
    plays_in_both_formats("single-file");
}

#[test]
fn hashed_names_play_in_hls_and_dash() {
    plays_in_both_formats("hashed");
}

#[test]
fn the_earlier_route_serves_a_new_title_and_the_earlier_flags_make_the_earlier_one() {
    let project = with_film();
    project.extend_policy(EARLIER_ROUTE);
    run(&project, PREPARE).ok();
    run(&project, "watermark prepare film.mp4 media/vod/grid --strength 4").ok();
    let names = [
        "a/seg_0.m4s",
        "a/seg_1.m4s",
        "a/seg_2.m4s",
        "b/seg_0.m4s",
        "b/seg_1.m4s",
        "b/seg_2.m4s",
        "index.m3u8",
        "init.mp4",
        "master.m3u8",
    ];
    assert!(files(&project.path("media/vod/grid")).keys().eq(names));
    assert!(names.iter().all(|name| project.path(&format!("media{FOLDER}{name}")).exists()));
    let edge = Edge::watching(&project);
    for folder in [FOLDER, "/vod/grid/"] {
        let frames =
            decoded_frames(&edge.url(&token(&project, "viewer", folder), &format!("{folder}master.m3u8")), &[])
                .unwrap();
        let count = |stream| frames.iter().filter(|frame| frame.starts_with(stream)).count();
        assert!(count("0,") == 52 && count("1,") > 200, "{folder}: {} and {}", count("0,"), count("1,"));
    }
}

#[test]
fn a_live_input_plays_as_it_is_made_and_its_window_moves_on() {
    let project = with_film();
    ffmpeg(&project, "-stream_loop 3 -i film.mp4 -t 20 -c:v libx264 -preset ultrafast -g 10 -c:a aac feed.ts");
    let words = "watermark prepare - media/live/news --live --window 3s --segment-seconds 0.5";
    let mut command = project.command(&words.split(' ').collect::<Vec<_>>());
    let route = std::fs::File::create(project.path("route.toml")).unwrap();
    let mut packager = tools::Process(command.stdin(Stdio::piped()).stdout(route).spawn().unwrap());
    let (mut input, feed) = (packager.0.stdin.take().unwrap(), std::fs::read(project.path("feed.ts")).unwrap());
    input.write_all(&feed).unwrap();
    let segments = || project.path("media/live/news/a").read_dir().unwrap().count();
    let playlist = || std::fs::read_to_string(project.path("media/live/news/index.m3u8")).unwrap_or_default();
    eventually("the window is full", || project.path("media/live/news/master.m3u8").exists() && segments() > 10);
    assert!(playlist().matches("#EXTINF").count() == 6 && !playlist().contains("ENDLIST"), "{}", playlist());

    project.extend_policy(&project.read("route.toml"));
    let (edge, token) = (Edge::watching(&project), token(&project, "viewer", "/live/news/"));
    assert!(edge.get(&token, "/live/news/manifest.mpd").text().contains(r#"type="dynamic""#));
    let url = edge.url(&token, "/live/news/master.m3u8");
    ffmpeg(
        &project,
        &format!(
            "-live_start_index 0 -analyzeduration 300000 -fpsprobesize 0 -i {url} -map 0:v -map 0:a -t 1 -f null -"
        ),
    );

    drop(input);
    assert!(packager.0.wait().unwrap().success() && playlist().ends_with("#EXT-X-ENDLIST\n"));
    assert!((12..=15).contains(&segments()), "{}", segments());
    assert!((26..=30).contains(&play(&project, &url, "0:v:0").len()));
}

#[test]
fn what_cannot_be_packaged_is_named_and_leaves_nothing() {
    let project = with_film();
    for (flags, cause) in [
        ("--ladder 720", "from a video of 180 lines"),
        ("--ladder 90:fast", "expected a height"),
        ("--live --names single-file", "cannot be a single file"),
        ("--strength 3 --ladder 90", "the grid is made only from a file"),
    ] {
        let error = run(&project, &format!("{PREPARE} {flags}")).error();
        assert!(error.contains(cause) && !project.path("media/vod/film").exists(), "{error}");
    }
    let closed = catgate_tests::origin::closed_port();
    let refused = run(&project, &format!("watermark prepare rtmp://{closed}/app/stream-key new --live"));
    assert!(
        refused.stdout.is_empty() && refused.stderr.contains("refused") && !refused.stderr.contains("stream-key"),
        "{refused:?}"
    );
}

#[test]
fn another_packagers_title_gets_sidecars_only_if_its_variants_can_be_mixed() {
    let project = with_film();
    let route = EARLIER_ROUTE.replace("'seg_{number}.m4s'", "'*.ts'\nsidecar = true");
    project.extend_policy(
        &route.replace("{dir}/a/{file}", "{root}/0/{rest}").replace("{dir}/b/{file}", "{root}/1/{rest}"),
    );
    let package = |variant: u32, name: &str, options: &str| {
        project.write(&format!("media{FOLDER}{variant}/.keep"), "");
        let encode = format!(
            "-i film.mp4 -an -c:v libx264 -preset ultrafast -crf {} -g 5 -f hls -hls_list_size 0",
            20 + variant
        );
        ffmpeg(&project, &format!("{encode} {options} media{FOLDER}{variant}/{name}.m3u8"));
    };
    for variant in [0, 1] {
        package(variant, "short", "-hls_time 1");
        package(variant, "long", "-hls_time 2");
    }
    assert_eq!(run(&project, "watermark sidecars film").ok(), "Wrote 9 sidecars for the 3 positions of `film`");
    let (edge, token) = (Edge::watching(&project), token(&project, "viewer", FOLDER));
    let position =
        |name: &str| edge.record(&edge.get(&token, &format!("{FOLDER}{name}.ts")))["watermark"]["position"].clone();
    assert_eq!(["short1", "short2", "short3", "long1", "short5"].map(position), [0, 1, 1, 1, 2]);

    package(0, "odd", "-hls_time 1.5");
    assert!(run(&project, "watermark sidecars film").error().contains("lies across two of another rendition"));
    for variant in [0, 1] {
        package(variant, "odd", "-hls_time 2 -hls_flags single_file");
    }
    assert!(run(&project, "watermark sidecars film").error().contains("`odd.ts`: A has"));
}

#[test]
fn a_film_that_is_cut_short_is_not_packaged_as_a_short_one() {
    let project = Project::sample();
    let mut ffmpeg = std::process::Command::new("ffmpeg");
    ffmpeg.args("-v error -f lavfi -i testsrc2=s=160x90:r=10:d=10 -movflags faststart film.mp4".split(' '));
    assert!(ffmpeg.current_dir(project.path("")).status().unwrap().success());
    let film = std::fs::read(project.path("film.mp4")).unwrap();
    project.write("film.mp4", &film[..film.len() / 2]);
    let refusal = run(&project, "watermark prepare film.mp4 cut").error();
    assert!(refusal.contains("says that it lasts 10.0 s") && !project.path("cut").exists(), "{refusal}");
}
