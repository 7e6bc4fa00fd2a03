//! `catgate build`: what it writes, what it refuses, and that a release in transit is never half used.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::fs::PermissionsExt;

use catgate_control::deploy::Target;
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::hosts;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};

const ORIGIN: &str = "https://origin.example.com";

fn config(project: &Project) -> BTreeMap<String, String> {
    let names = project.path("fastly/config").read_dir().unwrap().map(|file| file.unwrap().file_name());
    let names = names.map(|name| name.into_string().unwrap());
    names.map(|name| (name.clone(), project.read(&format!("fastly/config/{name}")))).collect()
}

fn manifest(project: &Project, name: &str) -> toml::Table {
    project.read(name).parse().unwrap()
}

#[test]
fn whatever_has_arrived_the_edge_runs_one_whole_release() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.extend_policy("[origin_auth]\nheader = \"X-Auth\"\nsecret_file = \"secret\"");
    project.write("secret", "the first release's secret");
    project.add_routes("first", 300);
    project.build("fastly").ok();
    let (old, old_secrets) = (config(&project), project.read("fastly/secrets.json"));

    project.write("secret", "the second release's secret");
    project.extend_policy("[[route]]\npath = \"/second/\"\npublic = true");
    // Twice, since building again must not push the live release out.
    project.build("fastly").ok();
    project.build("fastly").ok();
    let changed: Vec<_> = config(&project).into_iter().filter(|(key, value)| old.get(key) != Some(value)).collect();
    assert!(changed.len() >= 3, "the entry and several parts");

    let (edge, token) = (Edge::with(Deployment::default(), Options::default()), project.token());
    let everything = (1 << (changed.len() + 1)) - 1;
    for arrived in 0..=everything {
        let mut deployment = Deployment::of(&project.policy()).unwrap();
        let entries = changed.iter().enumerate().filter(|(index, _)| arrived & (2 << index) != 0);
        deployment.store = old.clone().into_iter().chain(entries.map(|(_, entry)| entry.clone())).collect();
        let secrets = if arrived & 1 == 1 { project.read("fastly/secrets.json") } else { old_secrets.clone() };
        deployment.variables.insert("secrets".into(), secrets);
        edge.simulator.deploy(deployment);

        assert_eq!(edge.reason(&token, SEGMENT), "ok", "{arrived:b}");
        let secret = origin.take()[0].headers.text("x-auth").unwrap();
        let expected = match arrived == everything {
            true => ("the second release's secret", "ok"),
            false => ("the first release's secret", "no_route"),
        };
        assert_eq!((secret.as_str(), edge.reason(&token, "/second/a").as_str()), expected, "{arrived:b}");
        origin.take();
    }
}

#[test]
fn a_third_release_drops_the_first_and_its_secret() {
    let project = Project::with_origin(ORIGIN);
    project.extend_policy("[origin_auth]\nheader = \"X-Auth\"\nsecret_file = \"secret\"");
    project.add_routes("route", 200);
    let releases = ["first", "second", "third"].map(|name| {
        project.write("secret", format!("the {name} release's secret"));
        project.build("fastly").ok();
        config(&project).into_keys().filter(|key| key != "bundle").collect::<BTreeSet<_>>()
    });
    assert!(!releases[0].is_empty() && releases[0].is_subset(&releases[1]) && releases[0].is_disjoint(&releases[2]));
    let secrets: serde_json::Value = serde_json::from_str(&project.read("fastly/secrets.json")).unwrap();
    assert_eq!(secrets["keys"].as_object().unwrap().len(), 3, "two origin secrets, and the renewal key");
}

#[test]
fn secrets_are_only_in_files_that_nobody_else_can_read() {
    let project = Project::with_origin(ORIGIN);
    project.run(&["keys", "new", "--alg", "hs256", "--kid", "shared"]).ok();
    let keys: serde_json::Value = serde_json::from_str(&project.read("keys.jwks.json")).unwrap();
    let secret = keys["keys"][1]["k"].as_str().unwrap();
    for target in ["fastly", "spin", "workers"] {
        assert!(!project.build(target).ok().contains(secret));
        assert_eq!(project.read(&format!("{target}/.gitignore")), "*\n");
        let (mut paths, mut holders) = (vec![project.path(target)], BTreeMap::new());
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            } else if String::from_utf8_lossy(&std::fs::read(&path).unwrap()).contains(secret) {
                holders.insert(path.clone(), path.metadata().unwrap().permissions().mode() & 0o777);
            }
        }
        let expected = ["releases.json", "secrets.json"].map(|name| (project.path(target).join(name), 0o600));
        assert_eq!(holders, expected.into());
    }
}

#[test]
fn a_policy_that_the_platform_cannot_run_is_refused_and_nothing_is_written() {
    let project = Project::sample();
    assert!(project.build("spin").error().contains("needs a folder as its origin, which Spin lacks"));

    let project = Project::with_origin(ORIGIN);
    project.add_routes("route", 4000);
    assert!(project.build("fastly").error().contains("bytes, and Fastly has room for 119955"));
    assert!(!project.path("fastly").exists());
    project.build("spin").ok();

    let project = Project::with_origin(ORIGIN);
    project.extend_policy("[origin_auth]\nheader = \"X-Auth\"\nsecret_file = \"secret\"");
    project.write("secret", "s".repeat(4000));
    assert!(project.build("workers").error().contains("the secrets of this release and the last take"));

    let mut policy = project.policy();
    policy.data.insert("rights".into(), "x".repeat(1_000_001));
    let error = hosts::build(&policy, Target::Spin, &project.path("spin")).err().unwrap();
    assert!(error.to_string().contains("data entry `rights` takes 1000001 bytes"));
}

#[test]
fn it_writes_only_into_a_folder_of_its_own() {
    let project = Project::with_origin(ORIGIN);
    let build = |target, out| project.run(&["build", "--target", target, "--out", out]);
    assert!(build("fastly", ".").error().contains("has files that are not from `catgate build`"));
    build("fastly", "it's out").ok();
    assert!(build("spin", "it's out").error().contains("was built for Fastly"));
    assert!(build("fastly", "it's out").ok().contains(r"cd 'it'\''s out'"));
    project.write("it's out/releases.json", "{\"secret\"");
    assert!(build("fastly", "it's out").error().contains("it is damaged, or from a newer catgate"));
}

#[test]
fn building_again_keeps_what_the_operator_added_to_a_manifest() {
    let project = Project::with_origin(ORIGIN);
    for (target, name) in [("fastly", "fastly/fastly.toml"), ("workers", "workers/wrangler.toml")] {
        project.build(target).ok();
        project.write(name, format!("service_id = \"mine\"\n{}", project.read(name)));
        project.write("policy.toml", project.read("policy.toml").replace(ORIGIN, "http://new.example.com:8443/a"));
        project.build(target).ok();
        assert_eq!(manifest(&project, name)["service_id"].as_str(), Some("mine"));
    }
    let backend = &manifest(&project, "fastly/fastly.toml")["setup"]["backends"]["origin"];
    assert_eq!((backend["address"].as_str(), backend["port"].as_integer()), (Some("new.example.com"), Some(8443)));
}

#[test]
fn the_spin_folder_holds_all_that_the_component_needs() {
    let origin = Origin::echo();
    let project = Project::empty();
    project.run(&["init", "--origin", &origin.url(), "--cdn-id", "\"quoted\" \\ 'é' {{ x }}"]).ok();
    project.run(&["keys", "rotate", "--alg", "hs256"]).ok();
    project.build("spin").ok();

    let manifest = manifest(&project, "spin/spin.toml");
    let component = &manifest["component"]["catgate"];
    assert!(component.get("build").is_none() && manifest["variables"].get("origin").is_none());
    let module = std::fs::read(project.path("spin").join(component["source"].as_str().unwrap())).unwrap();
    let mut deployment = Deployment::default();
    deployment.variables = [
        ("bundle".into(), manifest["variables"]["bundle"]["default"].as_str().unwrap().into()),
        ("secrets".into(), project.read("spin/secrets.json")),
    ]
    .into();
    let hosts = component["allowed_outbound_hosts"].as_array().unwrap();
    deployment.allowed_outbound_hosts = hosts.iter().map(|host| host.as_str().unwrap().parse().unwrap()).collect();
    let edge = Edge::with(deployment, Options { component: module.leak(), ..Options::default() });
    assert_eq!(edge.get(&project.token(), SEGMENT).text(), SEGMENT);
}

#[test]
fn the_component_imports_only_what_spin_provides() {
    // Spin 3 and 4 link these, at any 0.2 version of WASI.
    const WASI: [&str; 21] = [
        "cli/environment",
        "cli/exit",
        "cli/stderr",
        "cli/stdin",
        "cli/stdout",
        "cli/terminal-input",
        "cli/terminal-output",
        "cli/terminal-stderr",
        "cli/terminal-stdin",
        "cli/terminal-stdout",
        "clocks/monotonic-clock",
        "clocks/wall-clock",
        "filesystem/preopens",
        "filesystem/types",
        "http/outgoing-handler",
        "http/types",
        "io/error",
        "io/poll",
        "io/streams",
        "random/insecure-seed",
        "random/random",
    ];
    let imports = Edge::with(Deployment::default(), Options::default()).simulator.runtime().imports();
    let is_wasi = |import: &&String| WASI.iter().any(|name| import.starts_with(&format!("wasi:{name}@0.2.")));
    let others: BTreeSet<_> = imports.iter().filter(|import| !is_wasi(import)).map(String::as_str).collect();
    assert_eq!(others, ["fermyon:spin/key-value@2.0.0", "fermyon:spin/variables@2.0.0"].into());
}
