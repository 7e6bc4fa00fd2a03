//! The simulator, through the listener that `catgate sim --admin` opens.

use std::net::SocketAddr;
use std::time::Duration;

use catgate_control::{Error, Result};
use serde::Deserialize;
use serde_json::{Value, json};
use ureq::http::{Request, Response};

use super::{Change, Found, Store};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::web::Site;

const TIMEOUT: Duration = Duration::from_secs(30);
const ANSWER_BYTES: u64 = 64 << 20;

pub(super) struct Simulator {
    site: Site,
    token: Credential,
    generation: u64,
}

impl Simulator {
    pub fn new(admin: SocketAddr, token: Credential) -> Result<Self> {
        if !admin.ip().is_loopback() {
            return Err(Error::new(format!("{admin} is not on loopback, where a simulator's admin listener is")));
        }
        Ok(Self { site: Site::of(&format!("http://{admin}"), TIMEOUT)?, token, generation: 0 })
    }

    fn call(&self, path: &str, body: &Value) -> Attempt<Response<Vec<u8>>> {
        let site = &self.site.name;
        let request = Request::post(format!("{site}{path}"))
            .header("content-type", "application/json")
            .header("authorization", format!("Bearer {}", self.token.reveal()));
        let help = "start `catgate sim --admin ADDR`, and give the same --admin here";
        let response = (self.site.send(request.body(body.to_string()), ANSWER_BYTES))
            .map_err(|failure| Failure { error: failure.error.help(help), ..failure })?;
        match response.status().as_u16() {
            200 => Ok(response),
            412 => Err(Failure::overtaken()),
            401 if response
                .headers()
                .get("www-authenticate")
                .is_some_and(|realm| realm == "Bearer realm=\"admin\"") =>
            {
                let help = "name the simulator's private/admin.token with --credential-file";
                Err(Error::new(format!("the simulator at {site} refused the token")).help(help).into())
            }
            _ => Err(Error::new(format!("{site} answered {}", response.status())).help(help).into()),
        }
    }
}

#[derive(Deserialize)]
struct Read<Values> {
    generation: u64,
    values: Values,
}

impl Store for Simulator {
    fn read(&mut self) -> Attempt<Found> {
        let read: Read<_> = self.site.json(&self.call("/read", &json!(Found::ENTRIES))?)?;
        self.generation = read.generation;
        Ok(Found::from_entries(format!("sim {}", self.site.name.trim_start_matches("http://")), read.values))
    }

    fn entry(&mut self, key: &str) -> Attempt<Option<String>> {
        let Read { values: [value], .. }: Read<[_; 1]> = self.site.json(&self.call("/read", &json!([key]))?)?;
        Ok(value)
    }

    fn write(&mut self, change: &Change) -> Attempt<()> {
        let ledger = change.ledger.to_json();
        let write =
            json!({ "generation": self.generation, "entries": change.entries(&ledger), "secrets": change.secrets });
        self.call("/write", &write).map(drop)
    }
}
