//! The shared table on the simulator, with each component. `tests/outside` runs it on the other hosts too.

use catgate_tests::project::Project;
use catgate_tests::table::{self, HostName};
use catgate_tests::tools;

#[test]
fn every_case_passes_on_the_simulator() {
    table::run(&[HostName::Simulator, HostName::Reused]);
}

#[test]
fn each_kind_of_wrong_expectation_is_noticed() {
    let project = Project::empty();
    project.write("wrong.toml", std::fs::read(tools::workspace().join("tests/table/basic.toml")).unwrap());
    project.write(
        "wrong.cases.toml",
        r#"version = 1
        [[case]]
        name = "wrong"
        url = "/a"
        token.paths = "/"
        expect = { reason = "path", status = 403, origin_path = "/b", log = { sub = false } }
        http.asked = []
        http.headers = { etag = true, cache-control = { lacks = "private" }, content-length = "9" }
        http.origin_headers.range = { contains = "bytes" }
        http.body = "/b"
        http.body_hex = "00"
        "#,
    );
    let faults = table::faults(&project.path("wrong.cases.toml"), &[HostName::Simulator]);
    assert_eq!(faults.len(), 11, "{faults:#?}");
}
