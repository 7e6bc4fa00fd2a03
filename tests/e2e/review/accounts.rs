//! The view of the account. `rules.rs` has each rule on either side of its threshold.

use catgate_forensics::logs::Record;
use catgate_forensics::review::{LiveReview, Settings, review_lines};
use catgate_tests::logs::{account_examples, lines, review};
use catgate_tests::project::Project;
use catgate_traffic::Households;
use catgate_traffic::score::shared_accounts;
use serde_json::json;

fn log_of(name: &str) -> String {
    lines(&account_examples().into_iter().find(|example| example.name == name).unwrap().records)
}

#[test]
fn households_and_travellers_are_left_alone_and_resold_accounts_are_found() {
    for (household, found) in shared_accounts(Households { seed: 1, accounts: 12 }).unwrap() {
        let expected = match household.name {
            // These cannot be told from each other, or only with look-ups.
            "Three to five devices behind a privacy relay" | "A home, and three or four phones on mobile data" => {
                continue;
            }
            "Two or three homes in one country" => 0..=0,
            "Four or five homes in one country" | "Three homes in three countries" => 3..=12,
            _ if household.is_shared => 12..=12,
            _ => 0..=0,
        };
        assert!(expected.contains(&found), "{}: {found}", household.name);
    }
}

#[test]
fn the_finding_names_the_account_and_is_never_revoked() {
    let project = Project::sample();
    project.write("log", log_of("four homes"));
    let report = review(&project, &["log", "--revoke"]);
    let finding = &report["findings"][0];
    assert_eq!(json!([finding["acct"], finding["sub"], report["revoked"]]), json!(["four homes", null, []]));
    assert_eq!(
        (&finding["evidence"]["network_count"], &finding["evidence"]["networks"][0]["allowed"]),
        (&json!(4), &json!(20))
    );
    let said = project.run(&["logs", "review", "log"]).ok();
    assert!(said.starts_with("shared_account  account `four homes`\n"), "{said}");

    let signals =
        |flags: &[&str]| review(&project, &[&["log"], flags].concat())["findings"][0]["evidence"]["signals"].clone();
    assert_eq!(signals(&["--max-places", "4"]), json!(null));
    assert_eq!(signals(&["--max-places", "4", "--max-streams", "3"]), json!({ "many_streams": 10 }));
}

#[test]
fn a_growing_log_gives_the_same_findings_once() {
    let mut records: Vec<_> = account_examples().into_iter().flat_map(|example| example.records).collect();
    records.sort_by_key(|record| record["ts"].to_string());
    let (log, mut live, mut found) = (lines(&records), LiveReview::new(Settings::default()), Vec::new());
    for batch in Vec::from_iter(log.lines()).chunks(40) {
        batch.iter().for_each(|line| live.add(&Record::parse(line).ok().unwrap().0));
        found.extend(live.new_findings().into_iter().map(|finding| (finding.acct, finding.evidence.signals)));
    }
    let whole = review_lines(log.lines()).unwrap().findings;
    let mut whole: Vec<_> = whole.into_iter().map(|finding| (finding.acct, finding.evidence.signals)).collect();
    found.sort();
    whole.sort();
    assert_eq!((found.len(), found), (4, whole));
}
