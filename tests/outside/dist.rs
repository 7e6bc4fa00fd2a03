//! The release archive.

use std::process::Command;

use catgate_tests::project::Project;
use catgate_tests::tools;

#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_archives_binary_runs_the_demo_and_builds_in_an_empty_folder() {
    let (download, empty) = (Project::empty(), Project::empty());
    let archive = succeed(Command::new(tools::workspace().join("scripts/dist")).arg(download.path("")));
    succeed(Command::new("tar").args(["-xzf", archive.trim(), "--strip-components=1"]).current_dir(download.path("")));
    let catgate = |arguments: &[&str]| {
        let mut command = Command::new(download.path("catgate"));
        succeed(command.args(arguments).current_dir(empty.path("")).env_clear().env("HOME", download.path("home")))
    };

    assert!(catgate(&["demo"]).contains("Every verdict was as expected"));
    assert!(catgate(&["policy", "test", download.path("policies").to_str().unwrap()]).contains(" 0 failed"));
    catgate(&["init", "--origin", "https://origin.example.com"]);
    catgate(&["build", "--target", "fastly", "--out", "out"]);
    assert!(std::fs::read(empty.path("out/bin/main.wasm")).unwrap() == catgate_modules::FASTLY);
    for (wasi, file, component) in [
        ("0.2", "spin/catgate.wasm", catgate_modules::SPIN),
        ("0.3", "spin/catgate-wasi3.wasm", catgate_modules::SPIN_WASI3),
    ] {
        catgate(&["build", "--target", "spin", "--wasi", wasi, "--out", "spin"]);
        assert!(std::fs::read(empty.path(file)).unwrap() == component);
    }
}
