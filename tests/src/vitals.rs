//! What a service says about itself.

use serde_json::Value;

use crate::client;
use crate::service::{Api, Service, eventually};

impl Api {
    /// As `/health` names them.
    pub fn faults(&self) -> Vec<String> {
        let mut health: Value = serde_json::from_slice(&client::get(self.address, "/health").body).unwrap();
        serde_json::from_value(health["faults"].take()).unwrap()
    }

    pub fn has_fault(&self, part: &str) -> bool {
        self.faults().iter().any(|fault| fault == part)
    }

    pub fn is_ready(&self) -> bool {
        client::get(self.address, "/ready").status == 200
    }

    /// `series` has its labels, as `/metrics` spells them.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let metrics = client::get(self.address, "/metrics").text();
        metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }
}

impl Service {
    /// The first line of standard error that starts so.
    #[track_caller]
    pub fn await_notice(&self, start: &str) -> String {
        let find = || self.notices.all().into_iter().find(|line| line.starts_with(start));
        eventually(&format!("it says `{start}`"), || find().is_some());
        find().unwrap()
    }

    /// A client for the listener of `--admin-listen`.
    pub fn admin_side(&self) -> Api {
        let address = self.await_notice("admin routes").rsplit("://").next().unwrap().parse().unwrap();
        Api { address, ..self.api.clone() }
    }
}
