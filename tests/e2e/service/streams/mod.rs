//! Limits on streams and devices.

mod devices;
mod model;
mod routes;
mod rules;

use catgate_control::revocation::Revocations;
use catgate_service::{ApiError, ApiResult, AtLimit, Issued, Limits, MintRequest};
use catgate_tests::native::Native;
use catgate_tests::project::MASTER;
use serde_json::Value;

use super::{Rig, request};

fn limited(max_streams: u32, at_limit: AtLimit) -> Limits {
    Limits { max_streams: Some(max_streams), at_limit, ..Limits::default() }
}

/// Alice's request from a device, whose name is its id in capitals.
fn on(device: &str) -> MintRequest {
    MintRequest { device: Some(device.into()), device_name: Some(device.to_uppercase()), ..request("alice") }
}

fn ending(code: &Value, request: MintRequest) -> MintRequest {
    MintRequest { end: vec![code.as_str().unwrap().into()], ..request }
}

/// The body that a refusal is sent as.
#[track_caller]
fn refused<T>(outcome: ApiResult<T>) -> Value {
    body(&outcome.err().expect("it is refused"))
}

fn body(error: &ApiError) -> Value {
    let mut body = Value::Object(error.members().clone());
    body["error"] = error.code.as_str().into();
    body
}

/// One member of each entry in a list.
fn each(list: &Value, member: &str) -> Value {
    list.as_array().unwrap().iter().map(|entry| entry[member].clone()).collect()
}

impl Rig {
    /// An edge that has just been sent the revocations.
    fn edge(&self) -> Native {
        let mut edge = Native::default();
        edge.store = Revocations::open(&self.service.policy().feed).unwrap().entries();
        edge
    }

    fn at_edge(&self, issued: &Issued) -> String {
        let target = format!("/cat/{}{MASTER}", issued.token);
        self.edge().get(&self.project.core(), self.clock.now(), &target, &[]).reason()
    }
}
