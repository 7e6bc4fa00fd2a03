//! The pages whose commands need no server but catgate's own.

use std::fs;

use catgate_tests::manual::shell::follow;
use catgate_tests::tools;

fn assert_true(page: &str) {
    let text = fs::read_to_string(tools::workspace().join("docs").join(page)).unwrap();
    let compared = follow(&text).unwrap_or_else(|fault| panic!("{page}: {fault}"));
    assert!(compared > 0, "{page} shows no output");
}

#[test]
fn the_first_stream() {
    assert_true("first-stream.md");
}

#[test]
fn the_cdn_engineers_guide() {
    assert_true("guides/cdn-engineer.md");
}

#[test]
fn the_back_end_developers_guide() {
    assert_true("guides/back-end-developer.md");
}

#[test]
fn the_operators_guide() {
    assert_true("guides/operator.md");
}

#[test]
fn the_guide_to_production() {
    assert_true("guides/production.md");
}

#[test]
fn the_security_analysts_guide() {
    assert_true("guides/security-analyst.md");
}

#[test]
fn a_failing_command_or_a_wrong_output_is_noticed() {
    let page = |commands: &str, output: &str| follow(&format!("```sh\n{commands}\n```\n```text\n{output}\n```"));
    assert_eq!(page("echo one; echo two 2", "one\nt…2"), Ok(1));
    assert!(page("echo one; echo two", "two\none").is_err());
    assert!(page("echo one more", "one").is_err());
    assert!(page("false; echo one", "one").is_err());
    assert_eq!(follow("```sh\n# Needs a Fastly account.\nfalse\n```"), Ok(0));
}
