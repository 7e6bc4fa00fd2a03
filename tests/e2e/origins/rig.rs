//! The native core, with origins that a test plays.

use std::cell::RefCell;

use catgate_control::policy::Policy;
use catgate_control::time;
use catgate_core::{Body, Edge, FetchError, Host, OriginRequest, Request, Response, StoreError, block_on, serve};
use catgate_tests::bucket;
use catgate_tests::native::Served;
use catgate_tests::project::Project;

pub const HEADER_SECRET: &str = "header0secret0of0the0web0origin";
pub const SAS_SIGNATURE: &str = "Zm9vYmFyYmF6cXV4MTIzNDU2%2Bc2lnbmF0dXJlOTg3NjU0%3D";
pub const SESSION_TOKEN: &str = "FwoGZXIvYXdzEBYaDHNlc3Npb24vdG9rZW4=";

/// One origin for each kind of credential, and one with none. A test may add to the last table.
pub const ORIGINS: &str = "
    [origins.plain]
    url = 'https://plain.example.com'
    [origins.blob]
    url = 'https://blob.example.com/container'
    query_file = 'sas'
    [origins.bucket]
    url = 'https://bucket.example.com/hls'
    sigv4 = { region = 'us-east-1', credentials_file = 's3.json' }
    [origins.web]
    url = 'https://web.example.com'
    auth = { header = 'X-Edge', secret_file = 'secret' }
";
pub const MARK: &str =
    "watermark = { segments = 'seg_{number}.m4s', a = '/a{path}', b = '/b{path}', unmarked = ['*.m3u8'] }";

pub type Answer = Result<Response<Vec<u8>>, FetchError>;

pub fn answer(status: u16, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> Answer {
    Ok(Response { status, headers: headers.iter().copied().collect(), body: body.into() })
}

pub fn sas() -> String {
    format!("sv=2024-11-04&sp=r&sig={SAS_SIGNATURE}")
}

/// A `[[route]]` table.
pub fn route(path: &str, settings: &[&str]) -> String {
    format!("\n[[route]]\npath = '{path}'\n{}\n", settings.join("\n"))
}

/// `top` goes before the policy of `catgate init`, and `tables` after it.
pub fn project(top: &str, tables: &str) -> Project {
    let project = Project::empty();
    let init = catgate_control::init::Project { origin: "https://origin.example.com".into(), ..Default::default() };
    init.create(&project.path(""), time::now() - 60).unwrap();
    let usual = project.read("policy.toml").replace("key_tables = true", "");
    project.write("policy.toml", format!("{top}\n{usual}\n{tables}\n"));
    project.write("secret", HEADER_SECRET);
    project.write("sas", format!("?{}\n", sas()));
    project.write("s3.json", bucket::credentials().replace('}', &format!(",\"session_token\":\"{SESSION_TOKEN}\"}}")));
    project
}

pub fn mistake(project: &Project) -> String {
    Policy::load(&project.path("policy.toml")).err().expect("the policy is refused").to_line()
}

pub struct Rig {
    pub project: Project,
    /// For every path.
    pub token: String,
    pub is_store_down: bool,
    edge: Edge,
}

impl Rig {
    pub fn new(top: &str, tables: &str) -> Self {
        Self::of(project(top, tables))
    }

    pub fn of(project: Project) -> Self {
        let token = project.token_with(|spec| spec.paths = vec!["/".into()]);
        Self { edge: project.core(), token, is_store_down: false, project }
    }

    /// Takes up another policy with the same keys, unless it is refused.
    pub fn reload(&mut self, policy: &str) -> bool {
        std::fs::write(self.project.path("policy.toml"), policy).unwrap();
        Policy::load(&self.project.path("policy.toml")).map(|_| self.edge = self.project.core()).is_ok()
    }

    /// Every origin answers 200. `{token}` in the URL or a header stands for a good one.
    pub fn get(&self, url: &str, headers: &[(&str, &str)]) -> Served {
        self.send("GET", url, headers, &|_| answer(200, &[], "file"))
    }

    pub fn send(
        &self,
        method: &str,
        url: &str,
        headers: &[(&str, &str)],
        origins: &dyn Fn(&OriginRequest) -> Answer,
    ) -> Served {
        let site = if url.starts_with('/') { "https://cdn.example.com" } else { "" };
        let request = Request {
            id: "0".into(),
            now_ms: time::now() * 1000,
            peer: Some([203, 0, 113, 7].into()),
            method: method.into(),
            url: format!("{site}{}", url.replace("{token}", &self.token)),
            headers: headers.iter().map(|(name, value)| (name, value.replace("{token}", &self.token))).collect(),
        };
        let world =
            World { origins, is_store_down: self.is_store_down, asked: RefCell::default(), line: RefCell::default() };
        let Response { status, headers, body: Body::Bytes(body) | Body::Stream(body) } =
            block_on(serve(Ok(&self.edge), &request, &world));
        Served { status, headers, body, asked: world.asked.take(), line: world.line.take() }
    }
}

struct World<'a> {
    origins: &'a dyn Fn(&OriginRequest) -> Answer,
    is_store_down: bool,
    asked: RefCell<Vec<OriginRequest>>,
    line: RefCell<String>,
}

impl Host for World<'_> {
    type Body = Vec<u8>;

    async fn fetch(&self, request: &OriginRequest) -> Answer {
        self.asked.borrow_mut().push(request.clone());
        (self.origins)(request)
    }

    async fn read_body(&self, body: Vec<u8>, limit: usize) -> Result<Vec<u8>, FetchError> {
        if body.len() > limit { Err(FetchError::TooLarge) } else { Ok(body) }
    }

    async fn data(&self, _: &str) -> Result<Option<Vec<u8>>, StoreError> {
        if self.is_store_down { Err(StoreError) } else { Ok(None) }
    }

    fn log(&self, line: &str) {
        assert_eq!(self.line.replace(line.into()), "", "a request logs one line");
    }
}

pub fn urls(served: &Served) -> Vec<&str> {
    served.asked.iter().map(|asked| asked.url.as_str()).collect()
}

pub fn has_flag(served: &Served, flag: &str) -> bool {
    served.record()["flags"].as_array().is_some_and(|flags| flags.contains(&flag.into()))
}

pub fn pick<'a>(random: &mut fastrand::Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}
