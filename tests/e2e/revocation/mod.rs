//! Revocation, from the command to the compiled module. `tests/table` has the cases that every host runs.

mod command;
mod faults;
mod ids;
mod journal;
mod keys;
mod model;
mod scale;
mod times;

use catgate_tests::project::Project;

const JOURNAL: &str = "revocations.jsonl";
const SPARE: &str = ".revocations.jsonl.spare/journal.jsonl";
const RIGHTS: &str = r#"[{"content_id": "film", "availability": [{"territory": "GB", "start_at":"2020-01-01T00:00:00Z","end_at":null}]}]"#;

/// The sample title, and a second route whose rights are in `rights.json`.
fn project_with_rights(policy: &str) -> Project {
    let project = Project::sample();
    project.write("rights.json", RIGHTS);
    project.extend_policy(policy);
    project.extend_policy("[[route]]\npath = '/vod/*/'\n[[route]]\npath = '/films/*/'\nrights = 'rights.json'");
    project
}

fn remove(project: &Project, names: &[&str]) {
    names.iter().for_each(|name| std::fs::remove_file(project.path(name)).unwrap());
}
