//! `--follow`.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use catgate_tests::logs::*;
use catgate_tests::project::Project;
use catgate_tests::tools::Process;
use serde_json::Value;

use super::revoke::revoked;

struct Lines(Receiver<String>);

impl Lines {
    fn of(output: impl Read + Send + 'static) -> Self {
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            BufReader::new(output).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Self(lines)
    }

    #[track_caller]
    fn next(&self) -> String {
        self.0.recv_timeout(Duration::from_secs(60)).unwrap()
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.next()).unwrap()
    }
}

#[test]
fn review_revokes_through_half_lines_rotation_and_truncation() {
    let project = Project::sample();
    let mut log = File::create(project.path("log")).unwrap();
    let mut process =
        Process::piped(&mut project.command(&["logs", "review", "log", "--follow", "--revoke", "--json"]));
    let (news, warnings) = (Lines::of(process.0.stdout.take().unwrap()), Lines::of(process.0.stderr.take().unwrap()));
    let expect = |sub: &str| {
        let news = news.json();
        assert!(news["findings"][0]["sub"] == sub && news["revoked"][0]["id"] == sub, "{news}");
    };

    let (second, third) = (lines(&shared("2")), shared("3"));
    write!(log, "{}{}{}", lines(&watching("innocent", HOME, 0..300, 0)), lines(&shared("1")), &second[..99]).unwrap();
    expect("1");
    write!(log, "{}", &second[99..]).unwrap();
    expect("2");

    // One side of the evidence is in each file.
    std::fs::rename(project.path("log"), project.path("log.1")).unwrap();
    write!(log, "{}", lines(&third[..10])).unwrap();
    std::fs::write(project.path("log"), lines(&third[10..])).unwrap();
    expect("3");

    std::fs::write(project.path("log"), format!("broken\n{}", lines(&shared("4")))).unwrap();
    expect("4");
    assert_eq!(warnings.next(), "warning: `log`: 1 line skipped as not a log record (line 1)");
    assert_eq!(revoked(&project), ["1", "2", "3", "4"]);
}

#[test]
fn query_prints_matches_as_they_come() {
    let project = Project::empty();
    let mut logs = ["a", "b"].map(|name| File::create(project.path(name)).unwrap());
    let mut process = Process::piped(&mut project.command(&["logs", "query", "a", "b", "-f", "--session", "s"]));
    let matches = Lines::of(process.0.stdout.take().unwrap());
    for second in 0..4 {
        let records = [served("other", HOME, second, 1), served("s", HOME, second, 1)];
        write!(logs[second as usize % 2], "{}", lines(&records)).unwrap();
        assert_eq!(matches.json(), records[1]);
    }
}

#[test]
fn a_pipe_is_followed_to_its_end_with_the_findings_of_a_whole_review() {
    let project = Project::empty();
    project.write("log", example_log());
    let mut command = project.command(&["logs", "review", "-", "--follow", "--json"]);
    let output = command.stdin(File::open(project.path("log")).unwrap()).output().unwrap();
    assert!(output.status.success());

    let named = |report: &Value| -> Vec<String> {
        let name =
            |finding: &Value| ["kind", "sub", "token_id", "address"].map(|key| finding[key].to_string()).concat();
        report["findings"].as_array().unwrap().iter().map(name).collect()
    };
    let followed = output.stdout.lines().flat_map(|line| named(&serde_json::from_str(&line.unwrap()).unwrap()));
    let followed: std::collections::BTreeSet<_> = followed.collect();
    assert_eq!(followed, named(&review(&project, &["log"])).into_iter().collect());
}
