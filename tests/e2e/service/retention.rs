//! Retention, on a clock of the test's own.

use std::collections::BTreeMap;

use catgate_control::time::{DAY, HOUR};
use catgate_service::{Clock, Issued, MintRequest, Retention, RevokeRequest, Service, Settings};
use catgate_tests::project::Project;
use catgate_tests::records::{self, everything};
use serde_json::{Value, json};

use super::{Rig, START, exported, refusal, request, text};

pub(super) const MARKED: &str = "[[route]]\npath = '/vod/*/'\n[route.watermark]\nidentity = 'mark'\n\
                                 segments = 'seg_{number}.m4s'\na = '{dir}/A/{file}'\nb = '{dir}/B/{file}'";

pub(super) fn short() -> Retention {
    Retention { sessions: Some(DAY), addresses: Some(2 * DAY), archive_after: Some(DAY), ..Retention::default() }
}

fn open(project: &Project, clock: &Clock, retention: Retention, notices: &catgate_tests::edge::Lines) -> Service {
    let (sink, clock) = (notices.clone(), clock.clone());
    let notice = std::sync::Arc::new(move |line: &str| sink.push(line));
    Service::open(&project.path("policy.toml"), Settings { retention, clock, notice, ..Settings::default() }).unwrap()
}

pub(super) fn retaining(project: Project, retention: Retention) -> Rig {
    let (clock, notices) = (Clock::manual(START), Default::default());
    Rig { service: open(project.choose_engine(), &clock, retention, &notices), clock, project, notices }
}

impl Rig {
    pub(super) fn pass_days(&self, days: i64) {
        self.wait(days * DAY);
        self.service.retain(|| true);
        self.service.maintain();
    }

    pub(super) fn mint_at_home(&self, account: &str, address: &str) -> Issued {
        let body = json!({ "account": account, "paths": request("").paths, "ip": address, "fixed_line": true });
        self.mint(serde_json::from_value::<MintRequest>(body).unwrap()).unwrap()
    }

    fn faults(&self) -> Vec<String> {
        self.notices
            .all()
            .into_iter()
            .filter(|line| line.starts_with("retention") || line.starts_with("audit"))
            .collect()
    }
}

pub(super) fn files(project: &Project) -> Vec<String> {
    let entries = project.path("private/audit").read_dir().into_iter().flatten();
    let mut names: Vec<_> =
        entries.map(|entry| format!("private/audit/{}", entry.unwrap().file_name().display())).collect();
    names.retain(|name| name.ends_with(".gz"));
    names.sort();
    names
}

pub(super) fn verify(project: &Project, flags: &[&str]) -> Value {
    project.run(&[&["audit", "verify", "--json"], flags].concat()).json()
}

/// A mint for alice on each of three days, of which the first two are archived.
fn three_days(retention: Retention) -> Rig {
    let rig = retaining(Project::sample(), retention);
    for _ in 0..3 {
        rig.mint_at_home("alice", "198.51.100.7");
        rig.pass_days(1);
    }
    assert_eq!(files(&rig.project).len(), 2, "{:?}", rig.faults());
    rig
}

#[test]
fn nothing_goes_until_it_is_asked_for() {
    let rig = retaining(Project::sample(), Retention::default());
    let issued = rig.mint_at_home("alice", "198.51.100.7");
    rig.pass_days(4000);
    assert!(rig.service.session(&issued.session).unwrap().is_some() && files(&rig.project).is_empty());
    assert_eq!(exported(&rig.project, &["--account", "alice"])[0]["ip"], json!(["198.51.100.7"]));
}

#[test]
fn the_database_stops_growing_under_steady_traffic() {
    let rig = retaining(Project::sample(), Retention { audit: 6 * DAY, ..short() });
    let mut sizes = BTreeMap::new();
    for day in 0..=28 {
        // Half of the viewers come back each day, and half are never seen again.
        for viewer in 0..20 {
            let account = format!("viewer-{viewer}-{:02}", if viewer % 2 == 0 { 0 } else { day });
            rig.refresh(&rig.mint_at_home(&account, &format!("203.0.113.{viewer}"))).unwrap();
        }
        rig.pass_days(1);
        // Keys rotate each week, so these two days are alike.
        if day == 14 || day == 28 {
            let rows: BTreeMap<_, _> =
                records::tables(&rig.project).into_iter().map(|(name, rows)| (name, rows.len())).collect();
            sizes.insert(day, (rows, files(&rig.project).len(), records::pages_in_use(&rig.project)));
        }
    }
    let [(mut early, early_files, early_pages), (mut late, late_files, late_pages)] =
        [14, 28].map(|day| sizes.remove(&day).unwrap());
    // A retired key's private half stays, as its file would.
    for rows in [&mut early, &mut late] {
        rows.remove("documents");
    }
    assert!(early["sessions"] > 0 && early["audit"] > 0, "{early:?}");
    assert_eq!((early, early_files), (late, late_files));
    assert!(late_pages <= early_pages.map(|pages| pages + pages / 10), "{early_pages:?} pages became {late_pages:?}");
    let checked = verify(&rig.project, &[]);
    assert!(checked["ok"] == true && checked["expired"].as_i64() > Some(800), "{checked}");
    assert_eq!(rig.faults(), [""; 0]);

    rig.project.write("export.jsonl", rig.project.run(&["audit", "export"]).ok());
    assert_eq!(verify(&rig.project, &["--file", "export.jsonl"]), checked);
    let old = format!("1:{}", "1".repeat(64));
    assert!(rig.project.run(&["audit", "verify", "--head", &old]).error().contains("cannot be checked"));
}

#[test]
fn archived_records_are_searched_and_verified_as_before() {
    let rig = retaining(Project::sample(), Retention { addresses: None, ..short() });
    let issued = ["alice", "bob", "alice"].map(|account| {
        rig.wait(13 * HOUR);
        rig.mint_at_home(account, "198.51.100.7")
    });
    let (since, head) = ((START + DAY).to_string(), verify(&rig.project, &[])["head"].take());
    let queries: [&[&str]; 5] = [
        &["--account", "alice"],
        &["--session", &issued[1].session],
        &["--kind", "mint", "--since", &since],
        &["--title", "TITLE_12345", "--after", "3", "--limit", "1"],
        &["--kind", "mint", "--until", &since],
    ];
    let before = queries.map(|flags| exported(&rig.project, flags));
    assert_eq!(before.each_ref().map(Vec::len), [2, 1, 2, 1, 1]);
    rig.pass_days(3);
    assert!(records::tables(&rig.project)["audit"].iter().all(|row| !row.contains("sess_")));
    assert_eq!(queries.map(|flags| exported(&rig.project, flags)), before);
    assert_eq!(verify(&rig.project, &["--head", text(&head)])["ok"], true);

    let [first, second] = &files(&rig.project)[..] else { panic!("{:?}", files(&rig.project)) };
    assert_eq!(verify(&rig.project, &["--file", first])["ok"], true);
    assert_eq!(verify(&rig.project, &["--file", second])["ok"], false);
    assert_eq!(verify(&rig.project, &["--file", second, "--skip-missing"])["skipped"], 3);
}

#[test]
fn a_file_that_is_changed_cut_or_missing_shows() {
    let rig = three_days(short());
    let (project, first) = (&rig.project, &files(&rig.project)[0]);
    let (bytes, lines) = (std::fs::read(project.path(first)).unwrap(), records::unzipped(&project.path(first)));
    let cut: String = lines.split_inclusive('\n').take(2).collect();
    for (damaged, fault) in [
        (records::zipped(lines.replace("title_12345", "title_54321")), "record 3 was changed"),
        (records::zipped(&cut), "record 3 is missing"),
        (bytes[..bytes.len() - 9].to_vec(), "cannot read"),
    ] {
        project.write(first, damaged);
        assert!(text(&verify(project, &[])["fault"]).starts_with(fault), "{fault}");
    }
    project.write(first, records::zipped(cut));
    assert!(project.run(&["audit", "export"]).error().contains("has lost its last records"));

    std::fs::remove_file(project.path(first)).unwrap();
    for action in ["verify", "export"] {
        assert!(project.run(&["audit", action]).error().contains("records 1 to 3 are archived in"));
    }
    let checked = verify(project, &["--skip-missing"]);
    assert_eq!([&checked["ok"], &checked["skipped"]], [&json!(true), &json!(3)]);
    assert_eq!(exported(project, &["--account", "alice", "--skip-missing"]).len(), 2);
    // Its row can be deleted too, but then nothing says that its records expired.
    project.sql("DELETE FROM audit_files WHERE prev_seq = 0").unwrap();
    assert!(text(&verify(project, &["--skip-missing"])["fault"]).starts_with("record 1 is missing"));
}

#[test]
fn stopping_at_any_step_loses_nothing() {
    for steps in 0.. {
        let rig = retaining(Project::sample(), short());
        rig.mint_at_home("alice", "198.51.100.7");
        rig.wait(4 * DAY);
        let left = std::cell::Cell::new(steps);
        rig.service.retain(|| left.replace(left.get() - 1) > 0);
        for _ in 0..2 {
            assert_eq!(verify(&rig.project, &[])["ok"], true, "after {steps} steps");
            assert_eq!(exported(&rig.project, &["--account", "alice"]).len(), 1, "after {steps} steps");
            rig.pass_days(0);
        }
        assert_eq!((files(&rig.project).len(), rig.faults()), (1, vec![]));
        if left.get() >= 0 {
            return assert!(steps > 5);
        }
    }
}

#[test]
fn records_stay_in_the_database_until_their_file_is_safe() {
    let rig = retaining(Project::sample(), short());
    rig.mint_at_home("alice", "198.51.100.7");
    rig.project.write("private/audit", "in the way");
    rig.pass_days(4);
    assert!(rig.faults()[0].starts_with("retention: cannot create"), "{:?}", rig.faults());
    std::fs::remove_file(rig.project.path("private/audit")).unwrap();

    // As if it had died between writing the file and listing it, and again in the middle of another.
    rig.project.sql("ALTER TABLE audit_files ADD COLUMN broken INTEGER DEFAULT 0 CHECK (broken = 1)").unwrap();
    rig.pass_days(0);
    let written = files(&rig.project);
    assert!(written.len() == 1 && records::tables(&rig.project)["audit"].iter().any(|row| row.contains("sess_")));
    rig.project.sql("ALTER TABLE audit_files DROP COLUMN broken").unwrap();
    rig.project.write("private/audit/.writing-half", "");
    rig.pass_days(0);
    assert_eq!((files(&rig.project), rig.faults().pop().unwrap()), (written, "retention: in order again".into()));
    assert!(!rig.project.path("private/audit/.writing-half").exists());
    assert_eq!(
        (verify(&rig.project, &[])["ok"].take(), exported(&rig.project, &["--account", "alice"]).len()),
        (true.into(), 1)
    );
}

#[test]
fn an_address_is_forgotten_everywhere_and_its_account_is_not() {
    let rig = three_days(Retention { sessions: None, ..short() });
    let addresses = || -> Vec<_> {
        exported(&rig.project, &["--account", "alice"]).iter().map(|record| !record["ip"].is_null()).collect()
    };
    assert_eq!(addresses(), [false, true, true]);
    rig.pass_days(2);
    assert_eq!(addresses(), [false; 3]);
    assert_eq!(everything(&rig.project).holders("198.51.100."), [""; 0]);
    assert_eq!(
        (records::tables(&rig.project)["sessions"].len(), verify(&rig.project, &[])["ok"].take()),
        (3, true.into())
    );
    assert!(rig.project.run(&["audit", "list", "--account", "alice"]).ok().contains(r#"ip=(erased) account="alice""#));
}

#[test]
fn a_playback_session_stays_while_it_can_play_and_is_traced_after_it_has_gone() {
    let project = Project::sample();
    project.extend_policy(MARKED);
    let rig = retaining(project, short());
    let issued = rig.mint(request("alice")).unwrap();
    rig.pass_days(2);
    assert!(rig.service.session(&issued.session).unwrap().is_some(), "a token can live for two days");
    rig.pass_days(3);
    let tables = records::tables(&rig.project);
    assert!(tables["sessions"].is_empty() && tables["pseudonyms"].is_empty());
    for id in [&issued.session, &issued.acct, &issued.mark] {
        assert_eq!(rig.project.run(&["service", "owner", id, "--json"]).json()["account"], "alice");
    }
    let candidates = rig.project.run(&["service", "candidates", "--title", "title_12345"]).ok();
    assert_eq!(candidates, format!("identity,account\n{},alice", issued.mark));
    let before = Some(rig.clock.now() + DAY);
    rig.service.revoke(&RevokeRequest { account: Some("alice".into()), before, ..RevokeRequest::default() }).unwrap();
    assert_eq!(refusal(rig.mint(request("alice"))), "403 revoked");
}

#[test]
fn a_lost_journal_is_recalled_after_its_records_have_been_archived() {
    let rig = retaining(Project::sample(), short());
    if rig.project.database().is_some() {
        return println!("on PostgreSQL there is no file to lose");
    }
    rig.mint(request("alice")).unwrap();
    let before = Some(START + 9000 * DAY);
    rig.service.revoke(&RevokeRequest { account: Some("alice".into()), before, ..RevokeRequest::default() }).unwrap();
    rig.service.revoke(&RevokeRequest { session: Some("other".into()), ..RevokeRequest::default() }).unwrap();
    rig.pass_days(9);
    std::fs::remove_file(rig.project.path("revocations.jsonl")).unwrap();
    for folder in [".revocations.jsonl.spare", "private/audit"] {
        std::fs::remove_dir_all(rig.project.path(folder)).unwrap();
    }
    let rig = rig.restart_after(1);
    assert_eq!(refusal(rig.mint(request("alice"))), "403 revoked");
    let next = rig.service.revoke(&RevokeRequest { session: Some("next".into()), ..RevokeRequest::default() });
    assert_eq!(next.unwrap()[0].sequence, 3);
}

#[test]
fn replicas_keep_the_files_together_until_their_keeper_is_gone() {
    let rig = three_days(short());
    if rig.project.database().is_none() {
        return println!("replicas need PostgreSQL, on which `make test-all` runs this");
    }
    let folder = rig.project.path("other");
    let other = open(&rig.project, &rig.clock, Retention { folder: Some(folder.clone()), ..short() }, &rig.notices);
    rig.wait(DAY);
    other.retain(|| true);
    assert!(!folder.exists());
    rig.wait(DAY);
    other.retain(|| true);
    assert!(rig.project.run(&["audit", "verify"]).error().contains("which is missing"));
    rig.wait(3 * DAY);
    std::thread::scope(|scope| [&other, &rig.service].map(|service| scope.spawn(|| service.retain(|| true))).len());

    for entry in folder.read_dir().unwrap().map(Result::unwrap).filter(|entry| entry.file_name() != ".gitignore") {
        let gathered = rig.project.path("private/audit").join(entry.file_name());
        assert!(!gathered.exists(), "both wrote {gathered:?}");
        std::fs::rename(entry.path(), gathered).unwrap();
    }
    assert_eq!((verify(&rig.project, &[])["ok"].take(), rig.faults()), (true.into(), vec![]));
    assert_eq!(exported(&rig.project, &["--account", "alice"]).len(), 3);
}

#[test]
fn a_period_that_could_be_misread_is_refused() {
    for period in ["90", "6m", "0d", "3 months"] {
        assert!(Project::empty().run(&["service", "--keep-sessions", period]).error().contains("a day or more"));
    }
}
