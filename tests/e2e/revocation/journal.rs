//! The journal under crashes, editors and other writers.

use catgate_control::revocation::{Kind, Revocations, Target};
use catgate_control::time::{self, DAY};
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::tools;

use super::{JOURNAL as FILE, SPARE};

fn sessions(ids: impl IntoIterator<Item = impl Into<String>>) -> Vec<Target> {
    ids.into_iter().map(|id| Target::new(Kind::Session, id)).collect()
}

fn listed(revocations: &Revocations) -> Vec<&str> {
    revocations.in_force(time::now()).into_iter().map(|change| change.id.as_str()).collect()
}

#[test]
fn writers_at_once_lose_nothing() {
    let project = Project::with_origin("https://origin.example.com");
    let policy = &project.policy();
    std::thread::scope(|scope| {
        for writer in 0..4 {
            scope.spawn(move || {
                let mut revocations = Revocations::open(policy).unwrap();
                for index in 0..25 {
                    revocations.revoke(policy, &sessions([format!("{writer}-{index}")]), time::now()).unwrap();
                }
            });
        }
    });
    let revocations = Revocations::open(policy).unwrap();
    assert_eq!((revocations.sequence(), listed(&revocations).len()), (100, 100));
}

#[test]
fn a_write_cut_at_any_byte_costs_only_itself() {
    let project = Project::with_origin("https://origin.example.com");
    let policy = project.policy();
    let mut revocations = Revocations::open(&policy).unwrap();
    revocations.revoke(&policy, &sessions(["kept"]), time::now()).unwrap();
    let spare = project.read(SPARE);
    let acknowledged = spare.len();
    Revocations::open(&policy).unwrap().revoke(&policy, &sessions(["cut é\n"]), time::now()).unwrap();
    let whole = project.read(FILE).into_bytes();

    for length in acknowledged..=whole.len() {
        std::fs::write(project.path(FILE), &whole[..length]).unwrap();
        std::fs::write(project.path(SPARE), &spare).unwrap();
        let [mut reopened, mut reader] = [(); 2].map(|()| Revocations::open(&policy).unwrap());
        reopened.revoke(&policy, &sessions(["next"]), time::now()).unwrap();
        let expected: &[_] = if length < whole.len() - 1 { &["kept", "next"] } else { &["kept", "cut é\n", "next"] };
        assert_eq!(listed(&Revocations::open(&policy).unwrap()), expected, "cut at {length}");
        reader.refresh().unwrap();
        assert_eq!(listed(&reader), expected, "for a reader that had it open, cut at {length}");
    }
}

#[test]
fn an_acknowledged_change_outlives_a_cut_at_any_byte() {
    let project = Project::with_origin("https://origin.example.com");
    let policy = project.policy();
    Revocations::open(&policy).unwrap().revoke(&policy, &sessions(["a", "b"]), time::now()).unwrap();
    let whole = project.read(FILE);
    for length in 0..whole.len() - 1 {
        std::fs::write(project.path(FILE), &whole[..length]).unwrap();
        let revocations = Revocations::read(&policy);
        assert!(revocations.check().is_err() && revocations.is_whole(), "cut at {length}");
        assert_eq!(listed(&revocations), ["a", "b"], "cut at {length}");
    }
}

#[test]
fn lapsed_entries_are_swept_and_the_sequence_goes_on() {
    let project = Project::with_origin("https://origin.example.com");
    let (policy, now) = (project.policy(), time::now());
    let (mut writer, mut reader) = (Revocations::open(&policy).unwrap(), Revocations::open(&policy).unwrap());
    writer.revoke(&policy, &sessions(["alive", "mistake"]), now).unwrap();
    writer.undo(&sessions(["mistake"]), now).unwrap();
    writer.revoke(&policy, &sessions((0..2000).map(|index| format!("old_{index}"))), now - 3 * DAY).unwrap();
    assert!(reader.refresh().unwrap() && !reader.refresh().unwrap());

    writer.revoke(&policy, &sessions(["new"]), now).unwrap();
    assert_eq!(project.read(FILE).lines().count(), 5);
    assert!(reader.refresh().unwrap());
    assert_eq!((listed(&reader), reader.sequence()), (vec!["alive", "new"], 2004));
    assert_eq!(reader.changes_after(2003).len(), 1);
}

#[test]
fn a_damaged_or_lost_journal_with_no_spare_lets_nobody_back_in() {
    let project = Project::sample();
    let token = project.token_with(|token| token.sub = Some("s".into()));
    project.run(&["revoke", "--session", "s"]).ok();
    let (edge, good) = (Edge::watching(&project), project.read(FILE));
    let mut open = Revocations::open(&project.policy()).unwrap();
    std::fs::remove_file(project.path(SPARE)).unwrap();

    for (damaged, message) in [
        (good.replace("session", "sesion"), "line 2: unknown variant"),
        (good.replace(r#""version":1"#, r#""version":2"#), "version 2"),
        (String::new(), "it is empty"),
        (good.lines().skip(1).collect(), "line 1: expected the header"),
        (format!("{good}{}\n", good.lines().nth(1).unwrap()), "line 3: sequence 1 comes after 1"),
    ] {
        project.write(FILE, &damaged);
        let error = project.run(&["revoke", "--session", "other"]).error();
        assert!(error.contains(message), "{error}");
        assert_eq!((edge.reason(&token, SEGMENT).as_str(), project.read(FILE)), ("revoked", damaged));
    }
    std::fs::remove_file(project.path(FILE)).unwrap();
    assert!(open.refresh().is_err());
    assert_eq!(listed(&open), ["s"]);

    project.write(FILE, format!("\u{feff}{}", good.trim_end().replace('\n', "\r\n\r\n")));
    project.run(&["revoke", "--session", "other"]).ok();
    assert_eq!(listed(&Revocations::open(&project.policy()).unwrap()), ["s", "other"]);
}

/// `tests/table/revocation-stale.cases.toml` holds the store's entries in the same way.
#[test]
fn version_1_opens() {
    let project = Project::with_origin("https://origin.example.com");
    project.write(FILE, std::fs::read(tools::workspace().join("tests/formats/revocations-v1").join(FILE)).unwrap());
    let revocations = Revocations::open(&project.policy()).unwrap();
    let head = std::fs::read_to_string(tools::workspace().join("tests/formats/revocations-v1/head")).unwrap();
    assert_eq!(revocations.snapshot(1_769_904_000).head(Some(1_769_904_300)), head.trim_end());
}
