//! The SQL that `catgate logs sql` prints, on real ClickHouse.

use std::collections::BTreeSet;
use std::process::Command;

use catgate_tests::logs::{self, review};
use catgate_tests::project::Project;
use catgate_tests::tools;
use catgate_traffic::{Day, Households};
use serde_json::{Value, json};

const LOAD: &str = "INSERT INTO catgate_log SELECT * FROM file('log', JSONEachRow);";
const FINDINGS: &str = "SELECT * FROM catgate_findings(since = '2026-02-01 00:00:00', until = '2026-02-03 00:00:00') \
                        SETTINGS date_time_output_format = 'iso', output_format_json_quote_64bit_integers = 0";

fn sql(project: &Project, part: &str) -> String {
    project.run(&["logs", "sql", part]).ok()
}

/// The rows of the last statement, run in a database that lives only as long as this call.
fn clickhouse(project: &Project, statements: &[&str]) -> Result<Vec<Value>, String> {
    let mut chdb = Command::new(tools::installed("chdb-4.5.1/bin/chdb"));
    let output = chdb.args([&statements.join("\n"), "JSONEachRow"]).current_dir(project.path("")).output().unwrap();
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8(output.stdout).unwrap().lines().map(|row| serde_json::from_str(row).unwrap()).collect())
}

/// Everything that both sides report.
fn comparable(finding: &Value, signals: &Value) -> String {
    let time = |key: &str| finding[key].as_str().unwrap().replace(".000Z", "Z").trim_end_matches('Z').to_owned();
    let time = |key| if time(key).contains('.') { time(key).trim_end_matches('0').to_owned() } else { time(key) };
    let fields = ["kind", "sub", "token_id", "address", "iss", "revocable"].map(|key| &finding[key]);
    let account = (finding["kind"] == "shared_account").then(|| &finding["acct"]);
    json!([fields, account, time("from"), time("to"), signals]).to_string()
}

/// The findings of the file `log`, on which both must agree.
fn agreed_findings(project: &Project, schema: &str) -> BTreeSet<String> {
    let report = review(project, &["log"]);
    let ours = report["findings"].as_array().unwrap().iter();
    let ours: BTreeSet<_> = ours.map(|finding| comparable(finding, &finding["evidence"]["signals"])).collect();
    // Loaded twice, as a log shipper might.
    let rows = clickhouse(project, &[schema, &sql(project, "rules"), LOAD, LOAD, FINDINGS]).unwrap();
    let theirs: BTreeSet<_> = rows.iter().map(|row| comparable(row, &row["signals"])).collect();
    let (missing, extra): (Vec<_>, Vec<_>) = (ours.difference(&theirs).collect(), theirs.difference(&ours).collect());
    assert!(
        missing.is_empty() && extra.is_empty() && rows.len() == ours.len(),
        "missing {missing:#?}, extra {extra:#?}"
    );
    ours
}

#[test]
fn clickhouse_finds_what_review_finds() {
    let (project, mut log) = (Project::empty(), logs::example_log().into_bytes());
    Day { seed: 2, sessions: 1000 }.write(&mut log).unwrap();
    Households { seed: 2, accounts: 2 }.play(|record| log.extend(format!("{}\n", json!(record)).bytes()));
    project.write("log", log);
    let findings = Vec::from_iter(agreed_findings(&project, &sql(&project, "schema"))).concat();

    let thresholds = [&sql(&project, "schema"), &sql(&project, "rules"), "SELECT signal, kind FROM catgate_thresholds"];
    let thresholds = clickhouse(&project, &thresholds).unwrap();
    assert_eq!(thresholds.len(), 16);
    for name in thresholds.iter().flat_map(|row| [&row["signal"], &row["kind"]]) {
        assert!(findings.contains(&name.to_string()), "{name} was not compared");
    }
}

#[test]
fn clickhouse_rules_run_on_a_table_of_the_first_schema() {
    let stored = |name| std::fs::read_to_string(tools::workspace().join("tests/formats/review-v1").join(name)).unwrap();
    let project = Project::empty();
    project.write("log", stored("edge.jsonl"));
    assert_eq!(agreed_findings(&project, &stored("schema.sql")).len(), 2);
}

#[test]
fn clickhouse_rules_refuse_newer_records_and_a_newer_table() {
    let project = Project::empty();
    let (schema, rules) = (sql(&project, "schema"), sql(&project, "rules"));
    project.write("log", logs::lines(&logs::with(logs::shared("s"), json!({"v": 2}))));
    let newer_table = schema.replace("catgate schema 1", "catgate schema 2");
    for statements in [&[&schema, &rules, LOAD, FINDINGS][..], &[&newer_table, &rules]] {
        let error = clickhouse(&project, statements).unwrap_err();
        assert!(error.contains("FUNCTION_THROW_IF_VALUE_IS_NON_ZERO") && error.contains("newer catgate"), "{error}");
    }
}

#[test]
fn the_manuals_insert_reads_times_where_clickhouse_by_default_does_not() {
    let manual = std::fs::read_to_string(tools::workspace().join("docs/reference/findings.md")).unwrap();
    let (_, setting) =
        manual.lines().find(|line| line.contains("INSERT INTO")).unwrap().split_once("-client --").unwrap();
    let (name, value) = setting.split(' ').next().unwrap().split_once('=').unwrap();
    let project = Project::empty();
    project.write("log", logs::example_log());
    let load = |value| {
        let statements =
            [&sql(&project, "schema"), &format!("SET {name} = '{value}';"), LOAD, "SELECT ts FROM catgate_log"];
        clickhouse(&project, &statements)
    };
    // The default of ClickHouse 25.8.
    assert!(load("basic").is_err());
    assert!(!load(value).unwrap().is_empty());
}
