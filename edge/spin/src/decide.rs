//! The `decide` export of `wit/edge.wit`.

use catgate_core::{Reason, block_on, explain};
use catgate_spin_shared::stamp;

use crate::bindings;
use crate::bindings::exports::catgate::edge::decide::{Check, Guest, Request, Verdict};
use crate::host::Spin;

struct Decider;

bindings::export!(Decider with_types_in bindings);

impl Guest for Decider {
    fn decide(request: Request) -> Verdict {
        let peer = request.peer.and_then(|peer| peer.parse().ok());
        let request = stamp(request.method, request.url, request.headers.into_iter().collect(), peer);
        let host = Spin::new();
        let report = block_on(explain(host.load().as_ref(), &request, &host));
        Verdict {
            allowed: report.record.reason == Reason::Ok,
            reason: report.record.reason.to_string(),
            status: report.record.status,
            report: serde_json::to_string(&report).unwrap_or_default(),
            checks: (report.checks.into_iter())
                .map(|check| Check { name: check.name, outcome: check.result.to_string(), detail: check.detail })
                .collect(),
        }
    }
}
