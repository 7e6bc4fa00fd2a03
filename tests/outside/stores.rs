//! The files for each platform's bulk import, read back as that platform would.

use std::collections::BTreeMap;
use std::process::Command;

use catgate_control::deploy::Target;
use catgate_tests::hosts;
use catgate_tests::project::Project;

/// Python has a strict base64 decoder, and SQLite itself.
const READ_BACK: &str = r#"
import base64, json, sqlite3
store = sqlite3.connect(":memory:")
for _ in range(2):
    store.executescript(open("spin/store.sql", encoding="utf-8").read())
resp, words = open("spin/store.resp", "rb"), []
for _ in range(int(resp.readline()[1:])):
    words.append(resp.read(int(resp.readline()[1:]) + 2)[:-2].decode())
assert words.pop(0) == "MSET" and not resp.read()
print(json.dumps({
    "sqlite": {k: v.decode() for k, v in store.execute("SELECT key, value FROM spin_key_value WHERE store = 'default'")},
    "redis": dict(zip(words[::2], words[1::2])),
    "fastly": {e["key"]: base64.b64decode(e["value"], validate=True).decode()
               for e in map(json.loads, open("fastly/data.ndjson", "rb"))},
    "viceroy": json.load(open("fastly/local/data.json", "rb")),
    "workers": {e["key"]: e["value"] for e in json.load(open("workers/data.json", "rb"))},
}))
"#;

#[test]
fn thousands_of_entries_survive_each_import_format() {
    let project = Project::with_origin("https://origin.example.com");
    let mut policy = project.policy();
    policy.data.extend((0..3000).map(|index| (format!("rights_{index}"), format!("{{\"title\":{index}}}"))));
    policy.data.insert("it's é".into(), "');\r\n\"$3\\ ÿ>?".into());
    for (target, name) in [(Target::Fastly, "fastly"), (Target::Spin, "spin"), (Target::Workers, "workers")] {
        let built = hosts::build(&policy, target, &project.path(name)).unwrap();
        let is_capped = built.warnings.iter().any(|warning| warning.contains("data entries"));
        assert_eq!(is_capped, target == Target::Spin, "only Spin's default store has a cap");
    }

    let output = Command::new("python3").args(["-c", READ_BACK]).current_dir(project.path("")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let stores: BTreeMap<String, BTreeMap<String, String>> = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(stores.len(), 5);
    for (name, mut entries) in stores {
        let has_bundle = ["sqlite", "redis"].contains(&name.as_str());
        assert_eq!(entries.remove("bundle"), has_bundle.then(|| policy.bundle_json()), "{name}");
        assert!(entries == policy.data, "{name}");
    }
}
