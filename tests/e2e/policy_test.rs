//! `catgate policy test`, as an operator's CI runs it.

use catgate_tests::project::Project;
use catgate_tests::tools;

const CASE: &str = "version = 1\n[[case]]\nname = \"plays\"\nurl = \"/vod/a.m4s\"\ntoken.paths = \"/vod/\"\n";

/// As CI has it: no private keys.
fn checkout() -> Project {
    let project = Project::with_origin("https://origin.example.com");
    std::fs::remove_dir_all(project.path("private")).unwrap();
    project
}

#[test]
fn every_example_policy_has_cases_and_passes_them() {
    let folder = tools::workspace().join("policies");
    let names = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let policies: Vec<_> = names.filter(|name| name.ends_with(".toml") && !name.ends_with(".cases.toml")).collect();
    assert!(!policies.is_empty());
    let output = Project::empty().run(&["policy", "test", folder.to_str().unwrap()]).ok();
    for policy in policies {
        assert!(output.contains(&policy.replace(".toml", ".cases.toml")), "{policy} has no cases");
    }
}

#[test]
fn it_needs_no_private_key_and_changes_no_file() {
    let project = checkout();
    let keys = project.read("keys.jwks.json");
    project.write("policy.cases.toml", format!("{CASE}expect.reason = \"ok\""));
    assert!(project.run(&["policy", "test"]).ok().ends_with("1 passed, 0 failed"));
    assert_eq!(project.read("keys.jwks.json"), keys);
    assert!(!project.path("private").exists());
}

#[test]
fn an_edit_that_changes_a_verdict_fails_and_says_why() {
    let project = checkout();
    project.write("policy.cases.toml", format!("{CASE}expect = {{ reason = \"ok\", origin_path = \"/vod/a.m4s\" }}"));
    project.extend_policy("[[route]]\npath = \"/live/\"");
    let run = project.run(&["policy", "test", "policy.cases.toml"]);
    assert_eq!(run.code, 1);
    for line in ["FAIL  plays", "expected `ok`, got `no_route`", "got none", "under `/live/`", "0 passed, 1 failed"] {
        assert!(run.stdout.contains(line), "{line} is not in {}", run.stdout);
    }
}

#[test]
fn a_case_can_fix_the_clock() {
    let project = checkout();
    let expect = "expect = { reason = \"ok\", log = { ts = \"2040-01-01T00:00:00.000Z\" } }";
    project.write("later.toml", format!("{CASE}now = 2040-01-01T01:00:00+01:00\n{expect}"));
    project.run(&["policy", "test", "later.toml", "--policy", "policy.toml"]).ok();
}

#[test]
fn a_file_that_would_test_less_than_it_seems_to_is_refused() {
    let project = checkout();
    assert!(project.run(&["policy", "test"]).error().contains("no file named NAME.cases.toml"));
    assert!(project.run(&["policy", "test", "policy.toml"]).error().contains("is a policy, not a file of cases"));
    let with = |lines: &str| format!("{CASE}expect.reason = \"ok\"\n{lines}");
    for (cases, cause) in [
        ("version = 1".into(), "has no cases"),
        ("version = 2\nnovelty = 1".into(), "this catgate reads version 1"),
        (CASE.into(), "missing key `expect`"),
        (format!("{CASE}expect.reason = \"okay\""), "unknown variant `okay`"),
        (with("token.expires = \"1m\""), "unknown key `expires`"),
        (with("token.exp = \"soon\""), "`soon` is not a duration"),
        (with("token.issuer = \"nobody\""), "`issuer` must be `token.platform.example.com`"),
        (with("location.contry = \"SE\""), "unknown key `contry`"),
        (with("location.country = \"Sweden\""), "not a country code"),
        (with("tokens.old.exp = \"-1m\""), "token `old` is never sent"),
        (with("http.body = \"x\""), "this command fetches nothing"),
        (with(&with("").replace("version = 1", "")), "an earlier case has the same name"),
    ] {
        project.write("policy.cases.toml", &cases);
        let error = project.run(&["policy", "test"]).error();
        assert!(error.contains(cause), "{cases}\n{error}");
    }
}
