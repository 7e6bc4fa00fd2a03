//! Ids as people give them, and whose they are.

use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project};
use catgate_tests::service::Service;
use serde_json::{Value, json};

use super::JOURNAL;

fn listed(project: &Project) -> Vec<String> {
    let lines = project.run(&["revoke", "--list", "--json"]).ok();
    lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["id"].as_str().unwrap().into()).collect()
}

fn reason(edge: &Edge, issued: &Value) -> String {
    edge.reason(issued["token"].as_str().unwrap(), MASTER)
}

#[test]
fn ids_with_commas_between_them_are_each_revoked() {
    let project = Project::sample();
    assert!(project.run(&["revoke", "--session", "a, b"]).stderr.contains("is taken as 2 ids"));
    assert_eq!(listed(&project), ["a", "b", "a, b"]);
    project.run(&["revoke", "--session", "a, b", "--undo"]).ok();
    project.run(&["revoke", "--token-id", "c\nd\n"]).ok();
    assert_eq!(listed(&project), ["c", "d"]);
    project.run(&["revoke", "--token-id", "c,d", "--undo"]).ok();
    assert!(project.run(&["revoke", "--session", "e f"]).stderr.contains("is taken as one id"));
    assert_eq!(listed(&project), ["e f"]);
}

#[test]
fn a_file_of_ids_is_read_as_text_or_csv_or_refused_whole() {
    let project = Project::sample();
    for (text, cause) in [("", "no ids"), ("a\nb,c\n", "line 2"), ("acct\na\n", "is headed")] {
        project.write("ids", text);
        assert!(project.run(&["revoke", "--session", "x", "--session-file", "ids"]).error().contains(cause), "{text}");
    }
    assert!(!project.path(JOURNAL).exists());

    project.write("ids.txt", "\u{feff}a\r\n\r\n b \r\na\r\n");
    project.write("log.csv", "ts;sub;token_id;acct\n1;s1;t1;\"x;y\"\n2;s2;t2;\"x;y\"\n");
    project.run(&["revoke", "--session-file", "ids.txt", "--token-id-file", "log.csv"]).ok();
    project.run(&["revoke", "--account-file", "log.csv", "--before", "2040-01-01T00:00:00Z"]).ok();
    assert_eq!(listed(&project), ["a", "b", "t1", "t2", "x;y"]);
    project.run(&["revoke", "--session-file", "ids.txt", "--undo"]).ok();
    assert_eq!(listed(&project), ["t1", "t2", "x;y"]);
}

#[test]
fn an_id_that_stands_for_two_accounts_is_refused() {
    let project = Project::sample();
    let (service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    let alice = service.mint_for("alice");
    for field in ["acct", "session", "mark"] {
        let name = alice[field].as_str().unwrap();
        let namesake = service.mint_for(name);
        let error = project.run(&["revoke", "--account", name]).error();
        let own = namesake["acct"].as_str().unwrap();
        assert!(error.contains(own) && error.contains("`alice`"), "{error}");
        assert_eq!(service.as_admin("POST", "/v1/revocations", json!({ "account": name })).0, 400);

        project.run(&["revoke", "--account", own]).ok();
        assert_eq!([reason(&edge, &alice), reason(&edge, &namesake)], ["ok", "revoked"]);
    }
}

#[test]
fn another_issuers_account_is_not_looked_up_in_the_service() {
    let project = Project::sample();
    project.extend_policy("[[issuer]]\nname = 'partner'\nkeys = 'partner.jwks.json'");
    project.run(&["keys", "new", "--issuer", "partner", "--kid", "theirs"]).ok();
    let ours = Service::start(&project, &["--issuer", "token.platform.example.com"]).mint_for("1001");
    project.run(&["revoke", "--account", "1001", "--issuer", "partner"]).ok();
    assert!(project.run(&["revoke", "--account", "1001"]).stderr.contains("give --issuer"));
    assert_eq!(listed(&project), ["1001", ours["acct"].as_str().unwrap()]);

    for (file, issuer, id) in [
        ("partner.jwks.json", "partner", &json!("1001")),
        ("keys.jwks.json", "token.platform.example.com", &ours["acct"]),
    ] {
        let whole = project.read(file);
        project.write(file, "{");
        assert_eq!(&project.run(&["revoke", "--account", "1001", "--issuer", issuer, "--json"]).json()["id"], id);
        project.write(file, whole);
    }
}

#[test]
fn the_candidates_hold_no_formula_and_can_be_revoked_as_they_are() {
    let project = Project::sample();
    project.extend_policy(
        "[[route]]\npath = '/vod/*/'\n[route.watermark]\nidentity = 'mark'\nsegments = 'seg_{number}.m4s'\n\
         a = '{dir}/A/{file}'\nb = '{dir}/B/{file}'",
    );
    let service = Service::start(&project, &[]);
    let issued = ["x;=1+1", "＝2", "Lee, Sam"].map(|account| service.mint_for(account));
    let csv = project.run(&["service", "candidates", "--title", "title_12345"]).ok();
    let accounts: Vec<_> = csv.lines().map(|line| line.split_once(',').unwrap().1).collect();
    assert_eq!(accounts, ["account", "x;'=1+1", "'＝2", "\"Lee, Sam\""]);

    project.write("candidates.csv", csv);
    project.run(&["revoke", "--account-file", "candidates.csv"]).ok();
    assert_eq!(listed(&project), issued.each_ref().map(|issued| issued["acct"].as_str().unwrap()));
    assert_eq!(project.run(&["revoke", "--account", "Lee, Sam", "--json"]).json()["id"], issued[2]["acct"]);
}
