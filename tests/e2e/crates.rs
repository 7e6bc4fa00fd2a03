//! The order of the crates.

use catgate_tests::tools::workspace;
use toml::{Table, Value};

/// A crate uses only those that come before it.
const ORDER: &[&str] = &[
    "edge/comb",
    "edge/core",
    "edge/spin-shared",
    "edge/spin",
    "edge/spin-wasi3",
    "edge/fastly",
    "edge/workers",
    "edge/bindgen",
    "edge/modules",
    "control/policy",
    "control/publish",
    "host-sim/runtime",
    "host-sim/sim",
    "media",
    "doctor",
    "forensics",
    "traffic",
    "control/service",
    "demo",
    "cli",
    "bench/runner",
    "bench/guest",
    "bench/pass-through",
    "bench/pass-through-wasi3",
    "fuzz",
    "tests",
    "test-programs/guest",
    "test-programs/rust-peer",
];

fn manifest(folder: &str) -> Table {
    std::fs::read_to_string(workspace().join(folder).join("Cargo.toml")).unwrap().parse().unwrap()
}

#[test]
fn a_crate_uses_only_those_before_it() {
    let names: Vec<_> =
        ORDER.iter().map(|folder| manifest(folder)["package"]["name"].as_str().unwrap().to_owned()).collect();
    // The lock file has every crate and every kind of dependency. Only ours have no source.
    let lock: Table = std::fs::read_to_string(workspace().join("Cargo.lock")).unwrap().parse().unwrap();
    let place = |name: &Value| names.iter().position(|ours| name.as_str() == Some(ours));
    for package in lock["package"].as_array().unwrap().iter().filter(|package| package.get("source").is_none()) {
        let name = &package["name"];
        assert!(place(name).is_some(), "{name} has no place in the order");
        for used in package.get("dependencies").and_then(Value::as_array).into_iter().flatten() {
            assert!(place(used) < place(name), "{name} uses {used}, which comes after it");
        }
    }
}

#[test]
fn no_crate_lies_inside_another() {
    for folder in ORDER {
        let outer = ORDER.iter().find(|outer| folder.starts_with(&format!("{outer}/")));
        assert_eq!(outer, None, "{folder}");
    }
}
