//! Content keys, entitlements and licences. The browser's runs are in `outside/content`.

mod agreement;
mod app;
mod ends;
mod entitlements;
mod hls;
mod imports;
mod keys;
mod licences;
mod reach;
mod scopes;

use catgate_tests::project::Project;

/// A policy from before `spanning_paths`, with these further lines.
fn lenient(policy: &str) -> Project {
    let project = Project::sample();
    project.write("policy.toml", project.read("policy.toml").replace("spanning_paths = \"deny\"", "") + policy + "\n");
    project
}

fn pick<T: Copy>(random: &mut fastrand::Rng, options: &[T]) -> T {
    options[random.usize(..options.len())]
}

/// A rights file in which each title plays in its territories, which spaces separate.
fn rights(titles: &[(&str, &str)]) -> String {
    let window = |territory: &str| serde_json::json!({ "territory": territory, "start_at": "2020-01-01T00:00:00Z", "end_at": null, "monetization": ["svod"], "platforms": ["all"] });
    let entry = |&(title, territories): &(&str, &str)| {
        let windows: Vec<_> = territories.split_whitespace().map(window).collect();
        serde_json::json!({ "content_id": title, "availability": windows })
    };
    titles.iter().map(entry).collect::<serde_json::Value>().to_string()
}
