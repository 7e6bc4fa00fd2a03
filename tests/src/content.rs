//! A service with content keys, and what its tests ask of it.

use std::any::Any;
use std::sync::Arc;

use catgate_control::time;
use catgate_core::text::to_base64;
use catgate_service::{Clock, ContentKeys, Server, Settings};
use serde_json::{Value, json};

use crate::client::Reply;
use crate::edge::Lines;
use crate::project::Project;
use crate::service::{Api, Service};

pub struct Shop {
    pub api: Api,
    pub notices: Lines,
    /// Before the project, so that the service stops while it still has its folder.
    _running: Box<dyn Any>,
    pub project: Project,
}

impl Shop {
    /// The real binary, which the edge gives tokens to.
    pub fn open(project: Project) -> Self {
        let service = Service::start(&project, &["--content-keys"]);
        project.extend_policy(&format!("[manifests]\ntoken_hosts = [\"http://{}\"]", service.address));
        Self { api: service.api.clone(), notices: service.notices.clone(), _running: Box::new(service), project }
    }

    /// The same service inside the test, on a clock that stands still.
    pub fn with_clock(project: Project) -> (Self, Clock) {
        project.choose_engine();
        let clock = Clock::manual(time::now());
        let settings = Settings { clock: clock.clone(), ..Settings::default() };
        let service = catgate_service::Service::open(&project.path("policy.toml"), settings).unwrap();
        let content = Arc::new(ContentKeys::new(&service, None).unwrap());
        let server = Server::start(&service, ([127, 0, 0, 1], 0).into(), Some(content)).unwrap();
        let api = Api::at(server.address(), &project);
        (Self { api, notices: Lines::default(), _running: Box::new(server), project }, clock)
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.api.address)
    }

    /// The output of `catgate content` with these words.
    #[track_caller]
    pub fn run(&self, words: &str) -> String {
        self.project.run(&["content"].into_iter().chain(words.split(' ')).collect::<Vec<_>>()).ok()
    }

    #[track_caller]
    pub fn put(&self, target: &str, body: Value) -> Value {
        let (status, answer) = self.api.as_admin("PUT", target, body);
        assert_eq!(status, 200, "{answer}");
        answer
    }

    /// Gives an account a product that is named after its one title, and allows three plays offline within a day.
    pub fn sell(&self, account: &str, title: &str) {
        let product =
            json!({ "kind": "catalogue", "titles": [title], "offline": { "lifetime": time::DAY, "plays": 3 } });
        self.put(&format!("/v1/products/{title}"), product);
        self.put(&format!("/v1/accounts/{account}/subscriptions/{title}"), json!({}));
    }

    pub fn as_packager(&self, method: &str, target: &str) -> (u16, Value) {
        let credential = self.project.read("private/packager.secret");
        self.api.try_call(credential.trim(), method, target, &Value::Null).unwrap()
    }

    /// The id and the bytes of a title's next key.
    pub fn new_key(&self, title: &str) -> (String, Vec<u8>) {
        let (_, key) = self.as_packager("POST", &format!("/v1/content/{title}/keys"));
        (key["kid"].as_str().unwrap().into(), hex::decode(key["key"].as_str().unwrap()).unwrap())
    }

    pub fn try_mint(&self, account: &str, title: &str) -> (u16, Value) {
        let request = json!({ "account": account, "paths": [format!("/vod/{title}/")], "runtime": time::DAY });
        self.api.as_backend("POST", "/v1/tokens", request)
    }

    /// For a new playback session of `/vod/<title>/`. It lasts over a day.
    #[track_caller]
    pub fn token(&self, account: &str, title: &str) -> String {
        let (_, issued) = self.try_mint(account, title);
        issued["token"].as_str().unwrap_or_else(|| panic!("{issued}")).into()
    }

    pub fn license(&self, token: &str, route: &str, body: Value) -> (u16, Value) {
        self.api.try_call(token, "POST", &format!("/license/{route}"), &body).unwrap()
    }

    pub fn hls_key(&self, token: &str, kid: &str) -> Reply {
        self.api.send("GET", &format!("/cat/{token}/license/hls/{kid}"), &[], b"")
    }

    /// `granted`, or the status and the error, of a ClearKey request.
    pub fn outcome(&self, token: &str, kid: &str) -> String {
        outcome(self.license(token, "clearkey", json!({ "kids": [eme_kid(kid)] })))
    }
}

pub fn outcome((status, answer): (u16, Value)) -> String {
    if status == 200 { "granted".into() } else { format!("{status} {}", answer["error"].as_str().unwrap()) }
}

/// A UUID as a browser sends it.
pub fn eme_kid(kid: &str) -> String {
    to_base64(hex::decode(kid.replace('-', "")).unwrap())
}
