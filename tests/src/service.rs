//! The real `catgate service` on a loopback port, and a client for it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::client::{Reply, read_head};
use crate::edge::Lines;
use crate::project::{Project, TITLE};
use crate::tools::Process;

/// It is killed when this is dropped.
pub struct Service {
    pub api: Api,
    /// What it has written to standard error.
    pub notices: Lines,
    pub process: Process,
}

impl Service {
    /// With `flags` after `catgate service --listen 127.0.0.1:0`, which may name another address.
    pub fn start(project: &Project, flags: &[&str]) -> Self {
        project.choose_engine();
        let listen = if flags.contains(&"--listen") { &[][..] } else { &["--listen", "127.0.0.1:0"] };
        Self::launch(project, project.command(&["service"]).args(listen).args(flags))
    }

    /// For a command that needs more than flags.
    pub fn launch(project: &Project, command: &mut std::process::Command) -> Self {
        let mut process = Process::piped(command);
        let mut stderr = BufReader::new(process.0.stderr.take().unwrap()).lines().map_while(Result::ok);
        let notices = Lines::default();
        let address = stderr
            .by_ref()
            .inspect(|line| notices.push(line))
            .find_map(|line| line.strip_prefix("listening on ")?.split_once("://")?.1.split(' ').next()?.parse().ok());
        let address = address.unwrap_or_else(|| panic!("the service did not start:\n{}", notices.all().join("\n")));
        let later = notices.clone();
        std::thread::spawn(move || stderr.for_each(|line| later.push(&line)));
        Self { api: Api::at(address, project), notices, process }
    }
}

impl std::ops::Deref for Service {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

/// A client that holds both credentials.
#[derive(Clone)]
pub struct Api {
    pub address: SocketAddr,
    pub backend: String,
    pub admin: String,
}

impl Api {
    /// For a service of `project` that is already listening, perhaps inside the test.
    pub fn at(address: SocketAddr, project: &Project) -> Self {
        let [backend, admin] =
            ["backend", "admin"].map(|name| project.read(&format!("private/{name}.secret")).trim().into());
        Self { address, backend, admin }
    }

    /// `None` unless a whole reply came.
    pub fn try_send(&self, method: &str, target: &str, headers: &[(&str, &str)], body: &[u8]) -> Option<Reply> {
        let mut stream = TcpStream::connect(self.address).ok()?;
        stream.set_read_timeout(Some(Duration::from_secs(120))).ok()?;
        let mut head = format!("{method} {target} HTTP/1.1\r\nhost: {}\r\nconnection: close\r\n", self.address);
        head.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        head += &format!("content-length: {}\r\n\r\n", body.len());
        stream.write_all(&[head.as_bytes(), body].concat()).ok()?;

        let mut stream = BufReader::new(stream);
        let (status_line, headers) = read_head(&mut stream);
        let status = status_line.split(' ').nth(1)?.parse().ok()?;
        let length =
            if status == 204 || method == "HEAD" { 0 } else { headers.text("content-length")?.parse().ok()? };
        let mut body = vec![0; length];
        stream.read_exact(&mut body).ok()?;
        Some(Reply { status, headers, body, is_complete: true })
    }

    #[track_caller]
    pub fn send(&self, method: &str, target: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
        self.try_send(method, target, headers, body).expect("the service answers")
    }

    /// The status and the JSON of the reply. A null `body` sends none.
    pub fn try_call(&self, credential: &str, method: &str, target: &str, body: &Value) -> Option<(u16, Value)> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let reply =
            self.try_send(method, target, &[("authorization", &format!("Bearer {credential}"))], body.as_bytes())?;
        Some((reply.status, serde_json::from_slice(&reply.body).unwrap_or_default()))
    }

    #[track_caller]
    pub fn as_backend(&self, method: &str, target: &str, body: Value) -> (u16, Value) {
        self.try_call(&self.backend, method, target, &body).expect("the service answers")
    }

    #[track_caller]
    pub fn as_admin(&self, method: &str, target: &str, body: Value) -> (u16, Value) {
        self.try_call(&self.admin, method, target, &body).expect("the service answers")
    }

    /// The answer to a mint that must succeed, with `token` and `session`.
    #[track_caller]
    pub fn mint(&self, request: Value) -> Value {
        let (status, issued) = self.as_backend("POST", "/v1/tokens", request);
        assert_eq!(status, 200, "{issued}");
        issued
    }

    /// The same for the sample title.
    #[track_caller]
    pub fn mint_for(&self, account: &str) -> Value {
        self.mint(json!({ "account": account, "paths": [TITLE] }))
    }

    /// The audit records that a query string picks.
    #[track_caller]
    pub fn audit(&self, query: &str) -> Vec<Value> {
        let (status, mut answer) = self.as_admin("GET", &format!("/v1/audit?{query}"), Value::Null);
        assert_eq!(status, 200, "{answer}");
        serde_json::from_value(answer["records"].take()).unwrap()
    }
}

/// Waits for something that the service's upkeep does.
#[track_caller]
pub fn eventually(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !is_so() {
        assert!(Instant::now() < deadline, "it never came about that {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}
