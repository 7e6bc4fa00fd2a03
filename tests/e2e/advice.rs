//! The settings that `catgate build` writes against a platform's defaults, and what it warns of.

use catgate_tests::project::Project;
use catgate_tests::publish::rig::revoke;

const ORIGIN: &str = "https://origin.example.com";

fn table(project: &Project, name: &str) -> toml::Table {
    project.read(name).parse().unwrap()
}

#[test]
fn what_only_the_operator_can_do_is_said_once() {
    let project = Project::with_origin(ORIGIN);
    for (target, warnings) in [
        ("fastly", &["log endpoint named `catgate_log`"][..]),
        ("spin", &["a cache between Spin and the origin"]),
        ("workers", &["proxies the origin's name", "Logpush job"]),
    ] {
        let said = project.build(target).stderr;
        assert!(warnings.iter().all(|words| said.contains(words)), "{said}");
        assert_eq!(project.build(target).stderr, "");
    }
}

#[test]
fn a_new_folder_gets_the_log_settings_and_the_operators_own_file_gets_a_warning() {
    let project = Project::with_origin(ORIGIN);
    let steps = project.build("spin").ok();
    assert!(steps.contains("ulimit -n") && steps.contains("spin up --runtime-config-file runtime.toml"), "{steps}");
    assert_eq!(table(&project, "spin/runtime.toml")["log_dir"].as_str(), Some(""));
    project.build("workers").ok();
    let wrangler = table(&project, "workers/wrangler.toml");
    let logs = &wrangler["observability"];
    let settings = [&wrangler["logpush"], &logs["enabled"], &logs["logs"]["invocation_logs"]];
    assert_eq!(settings.map(toml::Value::as_bool), [Some(true), Some(false), Some(false)]);

    for (target, file, key) in
        [("spin", "spin/runtime.toml", "log_dir"), ("workers", "workers/wrangler.toml", "logpush")]
    {
        project.write(file, "mine = 1\n");
        assert!(project.build(target).stderr.contains(&format!("does not set `{key}`")));
        assert_eq!(project.read(file), "mine = 1\n");
        project.write(file, format!("{key} = false\n"));
        assert_eq!(project.build(target).stderr, "");
    }
}

#[test]
fn workers_is_warned_of_any_site_that_is_an_address() {
    let named = "[origins.second]\nurl = \"https://198.51.100.1\"\n[[route]]\npath = \"/a/\"\norigin = \"second\"";
    for (origin, more, site) in [
        ("https://203.0.113.7:8443/vod", "", "https://203.0.113.7:8443"),
        (ORIGIN, "[geo]\nservice = \"https://[2001:db8::1]/where\"", "https://[2001:db8::1]"),
        (ORIGIN, named, "https://198.51.100.1"),
    ] {
        let project = Project::with_origin(origin);
        project.extend_policy(more);
        let said = project.build("workers").stderr;
        assert!(said.contains(&format!("cannot fetch an IP address, so every request to {site} would fail")), "{said}");
        assert!(!project.build("fastly").stderr.contains("IP address"));
    }
}

#[test]
fn loading_workers_by_hand_puts_the_shards_well_before_their_head() {
    let project = Project::with_origin(ORIGIN);
    revoke(&project, 0..200);
    let steps = project.build("workers").ok();
    assert!(steps.contains("shards.json --binding CATGATE --remote && sleep 75\n  npx wrangler kv bulk put data.json"));
    let entries = |name| serde_json::from_str::<Vec<serde_json::Value>>(&project.read(name)).unwrap();
    let (shards, mut all) = (entries("workers/shards.json"), entries("workers/data.json"));
    all.retain(|entry| !shards.contains(entry));
    assert_eq!((shards.len(), all.len(), all[0]["key"].as_str()), (16, 1, Some("revocations")));
}
