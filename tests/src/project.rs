//! A folder made by `catgate init`, and the real binary to run in it.

use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use catgate_control::mint::TokenSpec;
use catgate_control::policy::Policy;
use catgate_control::revocation::Feed;
use catgate_control::shared::Attachment;
use catgate_control::time;
use catgate_core::token::Encoding;
use catgate_service::replicas::Target;

use crate::{postgres, tools};

pub const TITLE: &str = "/vod/title_12345/";
pub const MASTER: &str = "/vod/title_12345/master.m3u8";
pub const SEGMENT: &str = "/vod/title_12345/seg_0.m4s";

pub struct Project {
    folder: tempfile::TempDir,
    /// The URL of its PostgreSQL, if it has one. The test's own process uses that too.
    database: OnceLock<(String, Attachment)>,
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    /// Standard output of a run that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.stdout, self.stderr);
        self.stdout.trim_end().into()
    }

    /// Standard error of a run that must have been unable to do its job.
    #[track_caller]
    pub fn error(self) -> String {
        assert_eq!(self.code, 2, "{}{}", self.stdout, self.stderr);
        self.stderr
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

impl Project {
    /// With the sample title in `media/`.
    pub fn sample() -> Self {
        Self::with_origin("media")
    }

    pub fn with_origin(origin: &str) -> Self {
        let project = Self::empty();
        project.run(&["init", "--origin", origin]).ok();
        project
    }

    pub fn empty() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), database: OnceLock::new() }
    }

    /// If this run of the suite is on PostgreSQL, moves the folder to a database of its own. Each rig does so first.
    pub fn choose_engine(&self) -> &Self {
        if let Some(url) = self.database.get().is_none().then(postgres::database_of_this_run).flatten() {
            let issuer = Feed::load(&self.path("policy.toml")).unwrap().issuers.swap_remove(0).ring.issuer;
            self.run(&["service", "move", "--database", &url, "--issuer", &issuer]).ok();
            self.attach(&url);
        }
        self
    }

    /// From now on its commands, and the test itself, use this database.
    pub fn attach(&self, url: &str) {
        let attach = || Target::connect(&self.path("policy.toml"), url, None).unwrap().attach().unwrap();
        self.database.get_or_init(|| (url.into(), attach()));
    }

    /// The URL of its PostgreSQL, if it has one.
    pub fn database(&self) -> Option<&str> {
        self.database.get().map(|(url, _)| url.as_str())
    }

    /// Every line of its revocation journal, on either engine.
    pub fn journal(&self) -> String {
        let stored = |url| postgres::sql(url, "SELECT change FROM revocations");
        self.database().map_or_else(|| self.read("revocations.jsonl"), stored)
    }

    /// Runs statements on its service's database, on either engine.
    pub fn sql(&self, sql: &str) -> Result<(), String> {
        match self.database() {
            Some(url) => postgres::try_sql(url, sql).map(drop),
            None => rusqlite::Connection::open(self.path("private/service.db"))
                .and_then(|db| db.execute_batch(sql))
                .map_err(|error| error.to_string()),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        catgate_control::files::replace(&self.path(name), content, catgate_control::files::Access::Public).unwrap();
    }

    /// Adds to the end of the policy, which is inside its `[[issuer]]` table.
    pub fn extend_policy(&self, toml: &str) {
        self.write("policy.toml", format!("{}\n{toml}\n", self.read("policy.toml")));
    }

    pub fn policy(&self) -> Policy {
        Policy::load(&self.path("policy.toml")).unwrap()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(tools::catgate());
        command.args(arguments).current_dir(self.folder.path()).env_remove("CATGATE_POLICY").env("NO_COLOR", "1");
        command.env("CATGATE_DATABASE_URL", self.database().unwrap_or_default());
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        let output = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Run { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// A five-minute CWT for the sample title.
    pub fn token(&self) -> String {
        self.token_with(|_| {})
    }

    pub fn token_with(&self, edit: impl FnOnce(&mut TokenSpec)) -> String {
        let policy = self.policy();
        let mut spec = self.spec(&policy);
        edit(&mut spec);
        spec.danger_mint_unchecked(&policy.key_rings[0].signer(None, time::now()).unwrap()).unwrap()
    }

    /// The claims of [`Self::token`].
    pub fn spec(&self, policy: &Policy) -> TokenSpec {
        let usual = TokenSpec::new(&policy.bundle.issuers[0], &policy.bundle.cdn_id, Encoding::Cwt, time::now());
        TokenSpec { paths: vec![TITLE.into()], ..usual.unwrap() }
    }

    /// The policy, loaded into the native core.
    pub fn core(&self) -> catgate_core::Edge {
        let policy = self.policy();
        catgate_core::Edge::load(Some(&policy.bundle_json()), Some(&policy.secrets_json()), |_| None).unwrap()
    }
}
