//! The evidence page, and the draft notice.

use catgate_tests::project::Project;

use super::rig::{LEAKER, leak, prepare, run, token};

#[test]
fn the_page_shows_the_case_and_the_notice_names_no_subscriber() {
    let project = Project::sample();
    project.extend_policy(&prepare(&project, "film", 1, 21, ""));
    leak(&project, "-an");
    let trace =
        "trace --title film --video leak.mp4 --sessions sessions --json --evidence case.html --notice notice.txt";
    let report = run(&project, &format!("{trace} --found-at https://pirate.example/<script>\nSigned:")).json();
    let (page, notice) = (project.read("case.html"), project.read("notice.txt"));
    let digests: Vec<_> =
        report["inputs"].as_array().unwrap().iter().map(|input| input["sha256"].as_str().unwrap()).collect();
    assert!(page.contains(LEAKER) && digests.iter().all(|digest| page.contains(digest)));
    assert_eq!(page.matches("src=\"data:image/jpeg;base64,/9j/").count(), 12);
    assert_eq!((page.matches("src=").count(), page.contains("<script"), page.contains("href=")), (12, false, false));

    let pattern = report["pattern"].as_str().unwrap();
    for private in [LEAKER, "account-77", pattern, "leak.mp4", digests[0], "\nSigned:"] {
        assert!(!notice.contains(private), "{private}");
    }
    for needed in ["https://pirate.example/", digests[1], "good faith", "penalty of perjury", "Signature: ["] {
        assert!(notice.contains(needed), "{needed}");
    }

    // The leak may be one of the operator's own URLs.
    let by_pattern =
        format!("trace --title film --pattern {pattern} --start 0 --sessions sessions --notice notice.txt");
    for secret in [token(&project, "someone", "/vod/film/"), LEAKER.into()] {
        run(&project, &format!("{by_pattern} --found-at https://cdn.example/cat/{secret}/vod/film/master.m3u8")).ok();
        assert!(project.read("notice.txt").contains("The address was left out"));
    }
    let twice = run(&project, &trace.replace("notice.txt", "./new.txt").replace("case.html", "new.txt")).error();
    assert!(twice.contains("this trace also reads or writes it"), "{twice}");
    assert!(
        run(&project, &trace.replace("case.html", "leak.mp4")).error().contains("it exists, and is of another kind")
    );
}
