//! Naming the title and the time of a clip.

use catgate_tests::project::Project;
use catgate_tests::tools;
use serde_json::json;

use super::rig::{DISGUISE, LEAKER, accused, camera, ffmpeg, finish, leak, prepare, run};

#[test]
fn a_disguised_clip_names_its_title_its_time_and_its_leaker_with_no_title_given() {
    let project = Project::sample();
    project.extend_policy(&prepare(&project, "film", 1, 40, ""));
    prepare(&project, "other", 2, 20, "");
    leak(&project, &format!("-ss 14 -vf {DISGUISE}"));
    let report = run(&project, "trace --video leak.mp4 --sessions sessions --json").json();
    assert_eq!((accused(&report), &report["title"]), (vec![LEAKER], &json!("film")), "{report}");
    assert!(run(&project, "watermark index").ok().starts_with("No origin folder has a marked title that is new"));

    let identify = || run(&project, "watermark identify clip.mp4 --json");
    for edit in
        ["crop=iw*0.7:ih*0.7:0:0", "hflip,scale=224:126,pad=320:180:80:10", "pad=iw:ih*4/3:0:ih/6,eq=contrast=0.6"]
    {
        ffmpeg(&project, &format!("-ss 6.4 -i other.mp4 -t 10 -vf {edit} -preset ultrafast clip.mp4"));
        let found = identify().json();
        assert!(
            found["title"] == "other" && (found["seconds"].as_f64().unwrap() - 6.4).abs() <= 0.5,
            "{edit}: {found}"
        );
    }
    finish(&mut camera(&project, 3), "-y -t 10 -preset ultrafast clip.mp4");
    assert_eq!((identify().code, &identify().json()["title"]), (1, &json!(null)));
    assert!(run(&project, "trace --video clip.mp4 --sessions sessions").error().contains("looks like no title"));
}

/// `tests/formats/fingerprints-v1` holds the prints of the first 12 s of camera 5.
#[test]
fn version_1_of_the_index_opens_and_a_damaged_or_newer_file_is_named() {
    let project = Project::sample();
    let stored = std::fs::read(tools::workspace().join("tests/formats/fingerprints-v1/film.prints")).unwrap();
    project.write("fingerprints/film.prints", &stored);
    project.write("fingerprints/cut.prints", &stored[..stored.len() - 1]);
    project.write("fingerprints/later.prints", "{\"v\":2}\n");
    finish(&mut camera(&project, 5), "-ss 3 -t 8 -preset ultrafast clip.mp4");
    let found = run(&project, "watermark identify clip.mp4");
    assert!(found.stderr.contains("it is damaged") && found.stderr.contains("a newer catgate"), "{found:?}");
    assert_eq!(found.ok(), "`film`, from 0:00:03");
}
