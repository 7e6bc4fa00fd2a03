//! What the listeners share.

use std::sync::Arc;

use catgate_control::Result;

use super::connections::Connections;
use super::describe::{Caller, Everywhere};
use super::listening::Listening;
use super::metrics::Metrics;
use super::rates::Rates;
use super::tls::Certificate;
use super::vitals::Vitals;
use crate::base::Queue;
use crate::credentials::Role;
use crate::state::Service;

/// Requests of one kind that are worked on at once, and so the most of its writes that can share an fsync.
const WIDTH: usize = 32;
const ADMIN_WIDTH: usize = 8;

pub struct Front {
    pub service: Service,
    pub listening: Listening,
    pub connections: Arc<Connections>,
    pub certificate: Option<Arc<Certificate>>,
    pub rates: Option<Rates>,
    pub queues: [(&'static str, Arc<Queue>); 3],
    pub metrics: Metrics,
    pub vitals: Vitals,
}

impl Everywhere for Front {}

impl Front {
    pub fn new(service: &Service, listening: Listening) -> Result<Self> {
        let connections = Connections::new();
        // Together they leave connections over, so that one is always to be had for `/health`.
        let queue = |width, percent: usize| Queue::new(width, (connections.most * percent / 100).max(1));
        Ok(Self {
            service: service.clone(),
            certificate: listening.tls.as_ref().map(Certificate::load).transpose()?,
            rates: listening.rate_limit.map(Rates::new),
            queues: [("viewer", queue(WIDTH, 44)), ("backend", queue(WIDTH, 44)), ("admin", queue(ADMIN_WIDTH, 8))],
            metrics: Metrics::new(),
            vitals: Vitals::new(service),
            connections,
            listening,
        })
    }

    pub fn queue_of(&self, caller: Caller) -> Arc<Queue> {
        let [(_, viewer), (_, backend), (_, admin)] = &self.queues;
        Arc::clone(match caller {
            Caller::Anyone | Caller::Viewer => viewer,
            Caller::Holder(Role::Backend) => backend,
            Caller::Holder(Role::Admin | Role::Packager) => admin,
        })
    }
}
