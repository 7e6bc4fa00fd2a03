use catgate_control::policy::Policy;
use catgate_control::time::{self, DAY};
use catgate_tests::project::{Project, SEGMENT};
use fastrand::Rng;
use serde_json::{Value, json};

use super::{saved, spreadsheet};

fn project() -> Project {
    let project = Project::sample();
    project.extend_policy("[[route]]\npath = '/vod/*/'\nrights = 'rights'\nmonetization = ['svod']");
    project
}

fn load(project: &Project, export: impl AsRef<[u8]>) -> Result<Policy, String> {
    std::fs::write(project.path("rights"), export).unwrap();
    Policy::load(&project.path("policy.toml")).map_err(|error| error.to_line())
}

fn title(entries: Value) -> String {
    json!({"content_id": "title_12345", "availability": entries}).to_string()
}

/// The first or last second of a day, in one of its spellings.
fn spelt(random: &mut Rng, second: i64) -> Value {
    match random.u8(..5) {
        0 => json!(second),
        1 => json!(second.to_string()),
        2 => json!(time::show(second)[..10]),
        3 => json!(time::show(second + 3600).replace('Z', "+01:00")),
        _ => json!(time::show(second).replace('T', " ").replace('Z', " UTC")),
    }
}

#[test]
fn a_catalogue_gives_the_same_rights_in_every_form() {
    let (mut random, project) = (Rng::with_seed(9), project());
    for _ in 0..60 {
        let (mut plain, mut varied) = (Vec::new(), Vec::new());
        let mut rows =
            vec![["Content ID", "Country", "Start date", "end_at", "Monetization", "note"].map(String::from).to_vec()];
        for id in ["a", "b, \"c\"", "007"] {
            let (mut plain_entries, mut entries) = (Vec::new(), Vec::new());
            for _ in 0..random.usize(1..4) {
                let (codes, written) = [
                    (&["GB"][..], "gb"),
                    (&["FR", "US-NY"][..], "FR, US-NY"),
                    (&["SE", "NO"][..], "SE NO"),
                    (&["*"][..], "Worldwide"),
                ][random.usize(..4)];
                let start = random.i64(20_000..20_003) * DAY;
                let end = random.bool().then(|| start + random.i64(1..3) * DAY - 1);
                let kind = ["svod", "svod", "tvod"][random.usize(..3)];
                plain_entries.extend(codes.iter().map(|code| {
                    json!({"territory": code, "start_at": time::show(start), "end_at": end.map(time::show), "monetization": [kind]})
                }));
                let (start, end) = (spelt(&mut random, start), end.map_or(Value::Null, |end| spelt(&mut random, end)));
                let cell = |time: &Value| time.to_string().replace('"', "").replace("null", "");
                rows.push([id, written, &cell(&start), &cell(&end), kind, "one;\ntwo"].map(String::from).to_vec());
                entries.push(json!({"territory": written, "start_at": start, "end_at": end, "monetization": kind}));
            }
            plain.push(json!({"content_id": id, "availability": plain_entries}));
            varied.push(json!({"content_id": id, "name": "x", "availability": entries}));
        }
        let expected = load(&project, json!(plain).to_string()).unwrap().data;
        let json = match random.u8(..5) {
            0 => format!("{:#}", json!({"count": 3, "items": varied, "errors": []})),
            1 => json!({"data": {"catalogue": varied}}).to_string(),
            2 => format!(
                "{}\n{}",
                json!({"items": varied[..1], "next": "2"}),
                json!({"items": varied[1..], "next": null})
            ),
            3 => format!("{}{}", json!(varied[..2]), json!(varied[2..])),
            _ => varied.iter().map(|title| format!("{title}\n")).collect(),
        };
        for export in [saved(&mut random, &json), spreadsheet(&mut random, &rows)] {
            let policy = load(&project, export).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!((&policy.data, policy.warnings), (&expected, Vec::new()), "{json}");
        }
    }
}

#[test]
fn the_world_is_every_country_that_the_title_does_not_withhold() {
    let project = project();
    project.write("rights", "[]");
    let url = format!("/cat/{}{SEGMENT}", project.token());
    let reasons =
        || ["JP", "FR"].map(|code| project.run(&["check", "--json", &url, "--country", code]).json()["reason"].clone());
    let world = json!({"territory": "WW", "start_at": "2020-01-01", "end_at": "9999-12-31"});
    load(&project, title(json!([world]))).unwrap();
    assert_eq!(reasons(), ["ok", "ok"]);
    let without = |territory| title(json!([world, {"territory": territory, "start_at": null, "end_at": null}]));
    load(&project, without("FR")).unwrap();
    assert_eq!(reasons(), ["ok", "geo"]);
    assert!(load(&project, without("US-NY")).err().unwrap().contains("only a country can be left out"));
}

#[test]
fn what_is_passed_over_and_looks_like_a_limit_is_warned_of() {
    let project = project();
    let with = |key: &str| {
        title(json!([{"territory": "GB", "start_at": "2026-01-15T00:00:00Z", "end_at": null, key: ["tv"]}]))
    };
    for (export, remark) in [
        (with("platform"), "if `platform` means that, rename it to `platforms`"),
        (with("Platfroms"), "rename it to `platforms`"),
        (with("monetisation"), "rename it to `monetization`"),
        (with("excluded_territories"), "`excluded_territories`, which is ignored"),
        (format!(r#"{{"items": [{}], "links": {{"next": "/2"}}}}"#, with("cast")), "may be more pages"),
        ("content_id,country,region,start,end\nt,US,NY,2026-01-01,\n".into(), "`region`, which is ignored"),
        (
            "content_id,country,start,end,platform\nt,US,2026-01-01,,\n".into(),
            "line 2 of the rights has no monetization",
        ),
    ] {
        let warnings = load(&project, &export).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(remark), "{export}: {warnings:?}");
    }
    // Half of an emoji, as a database that cuts text short leaves it.
    assert_eq!(load(&project, with("cast").replace("tv", "\\ud83d")).unwrap().warnings, [""; 0]);
}

#[test]
fn what_could_be_misread_is_refused_with_the_cause() {
    let project = project();
    let row = |cells: &str| format!("content_id,territory,start_at,end_at\nt,{cells}\n");
    for (export, cause) in [
        (row("GB,01/02/2026,"), "line 2: `01/02/2026` is neither"),
        (row("GB,46023,"), "too small for Unix seconds"),
        (row("GB,20260201,"), "looks like a date"),
        (row("GB,1769904000000,"), "milliseconds"),
        (row("GB,2026-02-01 12:00,"), "no time zone"),
        (row("GB,2026-02-01,0"), "1970 or no end"),
        (row("GB,2026-02-01"), "fewer cells"),
        (row("United Kingdom,2026-02-01,"), "write `GB`"),
        (row("ROW,2026-02-01,"), "list each country"),
        ("content_id,territory,start_at\nt,GB,2026-02-01\n".into(), "no header with the columns"),
        ("content_id,territory,start_at,end_at\n".into(), "no rows"),
        (r#"{"errors": []}"#.into(), "it has no title"),
        (format!(r#"{{"added": [{0}], "removed": [{0}]}}"#, title(json!([]))), "both `added` and `removed`"),
        (r#"{"items": [{"content_id": "t"}]}"#.into(), "title 1 of `items`: missing field `availability`"),
    ] {
        let error = load(&project, &export).err().unwrap_or_else(|| panic!("{export} was read"));
        assert!(error.contains(cause), "{export}: {error}");
    }
}
