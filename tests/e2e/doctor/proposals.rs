//! Each packager's names: what doctor proposes is pasted into a policy, and then held to what each file is.

use catgate_tests::edge::Edge;
use catgate_tests::tools::decoded_frames;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::rig::{Clinic, DASH, FILM, Files, HLS, MASTER, MPD, SEGMENTS, dash, hls};

/// The name of a segment, from its stream and its position. Stream 0 has 144 lines, 1 has 72, and 2 is sound.
type Naming<'a> = &'a dyn Fn(usize, usize) -> String;

fn escaped(name: &str) -> String {
    let (path, query) = name.split_at(name.find("?m=").unwrap_or(name.len()));
    let names: Vec<_> = path.split('/').map(|name| utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()).collect();
    names.join("/").replace("%2E", ".") + query
}

#[track_caller]
fn assert_proposal_holds(files: &Files, manifest: &str, name: Naming) -> (Clinic, Edge) {
    let clinic = Clinic::new(files);
    let proposal = clinic.doctor(&[&clinic.opened(manifest)]).fails(&[]).0["proposal"].clone();
    let pasted = ["routes", "watermark"].map(|part| proposal[part].as_str().unwrap()).join("\n");
    clinic.project.extend_policy(&pasted);
    clinic.shelf().is_private = true;
    clinic.shelf().variants =
        if pasted.contains("variant-") { vec!["/variant-a/", "/variant-b/"] } else { vec!["/a/", "/b/"] };
    assert_eq!(clinic.project.policy().warnings, [""; 0], "{pasted}");

    let (full, capped) = (clinic.token(&[]), clinic.token(&["--max-height", "72"]));
    assert_eq!(clinic.doctor(&[manifest]).expect(&[], &[]).renditions(), ["audio", "video 144", "video 72"]);
    let report = clinic.doctor(&[&format!("/cat/{capped}{manifest}")]);
    assert_eq!(report.expect(&[], &[]).renditions(), ["audio", "video 72"], "{pasted}");
    let edge = Edge::watching(&clinic.project);
    for (stream, position) in (0..3).flat_map(|stream| (0..SEGMENTS).map(move |position| (stream, position))) {
        let path = format!("{FILM}{}", escaped(&name(stream, position)));
        let record = edge.record(&edge.get(&full, &path));
        assert_eq!(record["status"], 200, "{path}\n{pasted}");
        assert_eq!(
            record["watermark"]["position"].as_u64(),
            (stream < 2).then_some(position as u64),
            "{path}\n{pasted}"
        );
        assert_eq!(edge.reason(&capped, &path), if stream == 0 { "quality" } else { "ok" }, "{path}\n{pasted}");
    }
    (clinic, edge)
}

/// ffmpeg's HLS title, with another packager's names.
fn renamed(name: Naming) -> Files {
    let mut files = HLS.clone();
    for (stream, position) in (0..3).flat_map(|stream| (0..SEGMENTS).map(move |position| (stream, position))) {
        let (old, new) = (format!("stream_{stream}{position}.ts"), name(stream, position));
        let playlist = files.get_mut(&format!("stream_{stream}.m3u8")).unwrap();
        *playlist = String::from_utf8_lossy(playlist).replace(&old, &escaped(&new)).into_bytes();
        let segment = files.remove(&old).unwrap();
        files.insert(new.trim_end_matches("?m=15").into(), segment);
    }
    files
}

#[test]
fn ffmpegs_own_names() {
    let glued: Naming = &|stream, position| format!("stream_{stream}{position}.ts");
    let padded: Naming = &|stream, position| format!("chunk-stream{stream}-{:05}.m4s", position + 1);
    for (files, manifest, name) in [(&*HLS, MASTER, glued), (&*DASH, MPD, padded)] {
        let (clinic, edge) = assert_proposal_holds(files, manifest, name);
        let options: &[_] = if manifest == MASTER { &["-allowed_extensions", "ALL"] } else { &[] };
        let frames = decoded_frames(&edge.url(&clinic.token(&["--max-height", "72"]), manifest), options).unwrap();
        assert_eq!(frames.iter().filter(|frame| frame.starts_with("0,")).count(), 39);
    }
}

#[test]
fn dash_with_folders_and_with_times() {
    let in_folders = dash("-init_seg_name $RepresentationID$/init.m4s -media_seg_name $RepresentationID$/$Number$.m4s");
    assert_proposal_holds(&in_folders, MPD, &|stream, position| format!("{stream}/{}.m4s", position + 1));

    let mut timed =
        dash("-init_seg_name film-t=$RepresentationID$.dash -media_seg_name film-t=$RepresentationID$-$Time$.dash");
    // ffmpeg names the sound's first segment for a time that its manifest does not give.
    if let Some(first) = timed.remove("film-t=2--1024.dash") {
        timed.insert("film-t=2-0.dash".into(), first);
    }
    assert_proposal_holds(&timed, MPD, &|stream, position| {
        let start = format!("film-t={stream}-");
        let mut names: Vec<_> = timed.keys().filter(|name| name.starts_with(&start)).collect();
        names.sort_by_key(|name| name.len());
        names[position].clone()
    });
}

#[test]
fn other_packagers_names() {
    let namings: [Naming; 6] = [
        // Bento4, Unified Origin, MediaPackage and MediaConvert.
        &|stream, at| format!("{}/segment-{at}.ts", ["media-1", "media-2", "audio/en"][stream]),
        &|stream, at| format!("film-audio=64000{}-{}.ts", ["-video=900000", "-video=400000", ""][stream], at + 1),
        &|stream, at| format!("index_{}_0_{}.ts?m=15", ["video_1", "video_2", "audio_3"][stream], at + 178_444),
        &|stream, at| format!("film_{}_{:05}.ts", ["144p", "72p", "aac"][stream], at + 1),
        // The tallest lies beside the manifest, and a folder has a variant's usual label.
        &|stream, at| format!("{}seg_{at}.ts", ["", "low/", "a/"][stream]),
        &|stream, at| format!("{at}/{}.ts", ["hd", "sd", "sound"][stream]),
    ];
    for name in namings {
        assert_proposal_holds(&renamed(name), MASTER, name);
    }
}

#[test]
fn a_long_ladder_is_proposed_for_every_title_until_its_sound_needs_too_many_exceptions() {
    for (languages, segments) in [(3, "\"*_{number}.ts {except *_aac_l0_*.ts}"), (9, "\"film_200p_{number}.ts")] {
        let (clinic, mut master) = (Clinic::new(&Files::new()), String::from("#EXTM3U\n"));
        let video = (2..10).map(|step| (format!("{step}00p"), format!("STREAM-INF:RESOLUTION=9x{step}00\nNAME")));
        let sound = (0..languages).map(|it| (format!("aac_l{it}"), "MEDIA:TYPE=AUDIO,URI=\"NAME\"".into()));
        for (name, tag) in video.chain(sound) {
            master += &format!("#EXT-X-{}\n", tag.replace("NAME", &format!("{name}.m3u8")));
            let names = [1, 2].map(|number| format!("film_{name}_0000{number}.ts"));
            names.iter().for_each(|name| clinic.put(name, [7; 16]));
            let listed = names.map(|name| format!("#EXTINF:2,\n{name}\n")).concat();
            clinic.put(&format!("{name}.m3u8"), format!("#EXTM3U\n{listed}#EXT-X-ENDLIST"));
        }
        clinic.put("master.m3u8", master);
        let proposal = clinic.doctor(&[MASTER]).0["proposal"].clone();
        let pasted = ["routes", "watermark"].map(|part| proposal[part].as_str().unwrap()).concat();
        assert!(pasted.contains(segments) && pasted.contains("\"*_900p_*.ts\" = 900"), "{pasted}");
        clinic.project.extend_policy(&pasted);
        clinic.shelf().variants = vec!["/a/", "/b/"];
        assert_eq!(clinic.project.policy().warnings, [""; 0], "{pasted}");
        clinic.doctor(&[MASTER]).expect(&[], &[]);
    }
}

#[test]
fn a_name_stays_text() {
    let name: Naming =
        &|stream, at| format!("\"] public = true '{{x}}\u{202e}{}-{at}.ts", ["hd", "sd", "sound"][stream]);
    let (clinic, _) = assert_proposal_holds(&renamed(name), MASTER, name);
    assert!(!clinic.project.policy().bundle.routes[0].public);
    clinic.edit("stream_0.m3u8", "film.key", "\x1b[2J%1B%0A.key");
    let said = clinic.project.run(&["doctor", MASTER]).stdout;
    assert!(said.contains("FAIL") && !said.contains(['\x1b', '\u{202e}']), "{said}");
}

#[test]
fn names_that_give_no_rule_get_none() {
    let proposed = |files: &Files, part: &str| Clinic::new(files).doctor(&[MASTER]).0["proposal"][part].to_string();
    let hashed = renamed(&|stream, at| format!("{}.ts", char::from(b'c' + (stream * SEGMENTS + at) as u8)));
    assert!(proposed(&hashed, "routes").contains("# No `heights`"));
    assert!(proposed(&hashed, "watermark").contains("# No watermark"));
    let single = hls("-hls_flags single_file");
    assert!(proposed(&single, "routes").contains(r#"\"stream_0.ts\" = 144"#));
    assert!(proposed(&single, "watermark").contains("sidecar"));
}
