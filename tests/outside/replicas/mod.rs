//! Several services on one real PostgreSQL. `make test-all` also runs the lone service's tests on it.

mod connecting;
mod joining;
mod moving;
mod races;
mod turmoil;

use catgate_tests::postgres::Postgres;
use catgate_tests::project::Project;
use catgate_tests::service::Service;
use serde_json::Value;

const MASTER_KEYS: &str = "private/master-keys.json";

/// A database, and the folder that filled it.
struct Fleet {
    first: Project,
    url: String,
    server: Postgres,
}

impl Fleet {
    /// Its service has run once, so it has its standby key.
    fn new(origin: &str) -> Self {
        let (server, first) = (Postgres::start(), Project::with_origin(origin));
        let url = server.new_database();
        first.extend_policy("[[route]]\npath = \"/vod/*/\"");
        drop(Service::start(&first, &["--content-keys", "--database", &url]));
        first.attach(&url);
        Self { first, url, server }
    }

    /// A new folder with only what the manual says that a replica needs.
    fn folder(&self) -> Project {
        let folder = Project::empty();
        let credentials = ["private/backend.secret", "private/admin.secret", "private/packager.secret"];
        for name in ["policy.toml", "edge.jwks.json", MASTER_KEYS].into_iter().chain(credentials) {
            folder.write(name, self.first.read(name));
        }
        folder.attach(&self.url);
        folder
    }

    fn replica(&self, flags: &[&str]) -> (Service, Project) {
        let folder = self.folder();
        (Service::start(&folder, flags), folder)
    }

    #[track_caller]
    fn run(&self, words: &str) -> String {
        self.first.run(&words.split(' ').collect::<Vec<_>>()).ok()
    }
}

fn fleet() -> Fleet {
    Fleet::new("https://origin.example.com")
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}"))
}

fn records(project: &Project, kind: &str) -> Vec<Value> {
    let lines = project.run(&["audit", "export", "--kind", kind]).ok();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
