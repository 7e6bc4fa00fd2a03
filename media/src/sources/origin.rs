//! A route's origin: a folder, or a server that is asked just as the edge asks it.

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};

use catgate_control::policy::Policy;
use catgate_control::{Error, Result, time};
use catgate_core::config::{Bundle, Route};
use catgate_core::text::quoted;
use catgate_core::{Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError, block_on};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq::Agent;

use super::store::{self, Range};
use super::web;

/// Stands for the edge in the URLs of a title's files. Nothing is sent there.
pub(super) const SITE: &str = "https://edge.catgate.invalid";
const NOT_IN_PATHS: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'?').add(b'#');

pub struct Origin {
    kind: Kind,
    /// The path of the origin's URL, which its manifests may have before a title's.
    pub(super) base: String,
}

enum Kind {
    Folder(PathBuf),
    Server(Box<Edge>, Agent),
}

impl Origin {
    /// A copy of an origin.
    pub fn folder(path: &Path) -> Self {
        Self { kind: Kind::Folder(path.into()), base: String::new() }
    }

    /// The route's own origin, or a `copy` of it on this machine.
    pub fn of(policy: &Policy, route: &Route, copy: Option<&Path>) -> Result<Self> {
        let base = policy.bundle.origin_of(Some(route)).map(|origin| origin.folder().into()).unwrap_or_default();
        if let Some(folder) = copy.or(policy.origin_folder(route).map(PathBuf::as_path)) {
            return Ok(Self { base, ..Self::folder(folder) });
        }
        // Only the core knows how each credential joins a request. Under one public route it asks for any path.
        let unusable = |cause: String| Error::new(format!("cannot use the policy's origin: {cause}"));
        let open = serde_json::json!({ "path": "/", "public": true, "origin": route.origin });
        let routes = vec![serde_json::from_value(open).map_err(|cause| unusable(cause.to_string()))?];
        let (mode, client) = Default::default();
        let bundle = Bundle { routes, mode, client, geo: None, ..policy.bundle.clone() };
        let bundle = serde_json::to_string(&bundle).map_err(|cause| unusable(cause.to_string()))?;
        let edge =
            Edge::load(Some(&bundle), Some(&policy.secrets_json()), |_| None).map_err(|cause| unusable(cause.0))?;
        Ok(Self { kind: Kind::Server(Box::new(edge), web::agent()), base })
    }

    /// Where a decoded path is on this machine, if the origin is a folder.
    pub(crate) fn file(&self, path: &str) -> Option<PathBuf> {
        match &self.kind {
            Kind::Folder(folder) => Some(folder.join(path.trim_start_matches('/'))),
            Kind::Server(..) => None,
        }
    }

    pub(super) fn get(&self, path: &str, query: Option<&str>, range: Range) -> Result<Vec<u8>> {
        let Kind::Server(edge, agent) = &self.kind else {
            return store::read_file(&self.file(path).unwrap_or_default(), range);
        };
        let request = Request {
            id: String::new(),
            now_ms: 1000 * time::now(),
            peer: Some([127, 0, 0, 1].into()),
            method: "GET".into(),
            url: address(path) + &query.map(|query| format!("?{query}")).unwrap_or_default(),
            headers: Headers::default(),
        };
        let courier =
            Courier { agent, range, brought: RefCell::new(Err(io::Error::other("the edge would not ask for it"))) };
        block_on(catgate_core::serve(Ok(edge), &request, &courier));
        courier
            .brought
            .into_inner()
            .map_err(|cause| Error::new(format!("cannot fetch {} from the origin: {cause}", quoted(path))))
    }
}

/// The URL by which viewers know a decoded path.
pub(super) fn address(path: &str) -> String {
    format!("{SITE}{}", utf8_percent_encode(path, NOT_IN_PATHS))
}

/// Sends what the core asks it to, and keeps the answer as it came. The core sees only the status, by which it turns
/// to a standby.
struct Courier<'a> {
    agent: &'a Agent,
    range: Range,
    brought: RefCell<io::Result<Vec<u8>>>,
}

impl Host for Courier<'_> {
    type Body = ();

    async fn fetch(&self, request: &OriginRequest) -> std::result::Result<Response<()>, FetchError> {
        let response = web::get(self.agent, &request.url, request.headers.iter(), self.range);
        let status = response.as_ref().map(|response| response.status().as_u16()).map_err(|_| FetchError::Unreachable);
        *self.brought.borrow_mut() = response.and_then(|response| web::read(response, self.range));
        Ok(Response { status: status?, headers: Headers::default(), body: () })
    }

    async fn read_body(&self, (): (), _: usize) -> std::result::Result<Vec<u8>, FetchError> {
        Ok(Vec::new())
    }

    async fn data(&self, _: &str) -> std::result::Result<Option<Vec<u8>>, StoreError> {
        Ok(None)
    }

    fn log(&self, _: &str) {}
}
