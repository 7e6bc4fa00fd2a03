//! Putting one case's request to each host, with the viewer's address and location supplied in that host's way.

use std::cell::OnceCell;
use std::net::{Ipv4Addr, SocketAddr};

use catgate_control::cases::{Case, Request};
use catgate_control::deploy::Target;
use catgate_control::policy::Policy;
use catgate_core::location::NetworkKind;
use catgate_core::url::UrlParts;
use catgate_sim::{Deployment, Options};

use super::http::Http;
use super::name::HostName;
use super::stage::Stage;
use crate::client::{self, Reply};
use crate::edge::{self, Edge};
use crate::hosts::workerd::{self, Front};
use crate::hosts::{self, Server, viceroy};
use crate::origin::Asked;

const ADDRESS_HEADER: &str = "x-test-viewer";

impl HostName {
    /// Fastly calls an address that it knows clean, never unknown. Cloudflare knows only of Tor.
    pub(super) fn can_state_network(self, case: &Case<Http>) -> bool {
        let Some(location) = &case.location else { return true };
        match self {
            Self::Simulator | Self::Reused => true,
            Self::Viceroy => location.network.is_some() || location.country.is_none(),
            Self::Workerd => location.network.as_ref().is_none_or(|kinds| *kinds == [NetworkKind::Tor]),
        }
    }
}

/// All that one request left behind.
pub(super) struct Outcome {
    pub reply: Reply,
    pub record: serde_json::Value,
    pub asked: Vec<Asked>,
}

/// Each host starts when a case first needs it.
pub(super) struct Hosts<'a> {
    stage: &'a Stage,
    policy: &'a Policy,
    simulator: OnceCell<Edge>,
    /// One instance serves the whole file, so each case meets whatever those before it left behind.
    reused: OnceCell<Edge>,
    viceroy: OnceCell<Server>,
    /// Viceroy takes the peer from the socket, so any other address has to come through a trusted proxy.
    viceroy_behind_proxy: OnceCell<Server>,
    workerd: OnceCell<Server>,
}

impl<'a> Hosts<'a> {
    pub fn new(stage: &'a Stage, policy: &'a Policy) -> Self {
        let [viceroy, viceroy_behind_proxy, workerd] = Default::default();
        Self {
            stage,
            policy,
            simulator: OnceCell::new(),
            reused: OnceCell::new(),
            viceroy,
            viceroy_behind_proxy,
            workerd,
        }
    }

    pub fn start(&self, host: HostName, case: &Case<Http>) {
        match host {
            HostName::Simulator => _ = self.simulator(),
            HostName::Reused => _ = self.reused(),
            HostName::Viceroy => _ = self.viceroy(case),
            HostName::Workerd => _ = self.workerd(),
        }
        // Viceroy tries each backend as it starts.
        self.stage.origin.take();
    }

    pub fn ask(&self, host: HostName, case: &Case<Http>, request: &Request) -> Outcome {
        let on_server = |server: &Server, extra: &[(String, String)]| {
            let reply = send(server.address, request, extra);
            (server.record(&reply), reply)
        };
        let on_simulator = |edge: &Edge| {
            edge.simulator.set_clock(case.now);
            edge.simulator.set_client_ip(Some(case.ip));
            let reply = send(edge.address, request, &[]);
            (edge.record(&reply), reply)
        };
        let (record, reply) = match host {
            HostName::Simulator => {
                self.simulator().simulator.deploy(Deployment::of(self.policy).unwrap());
                on_simulator(self.simulator())
            }
            HostName::Reused => on_simulator(self.reused()),
            HostName::Viceroy => on_server(self.viceroy(case), &[(ADDRESS_HEADER.into(), case.ip.to_string())]),
            HostName::Workerd => {
                on_server(self.workerd(), &workerd::cloudflare_headers(case.ip, case.location.as_ref()))
            }
        };
        Outcome { reply, record, asked: self.stage.origin.take() }
    }

    fn simulator(&self) -> &Edge {
        self.simulator.get_or_init(|| Edge::with(Deployment::default(), Options::default()))
    }

    fn reused(&self) -> &Edge {
        self.reused.get_or_init(|| Edge::with(Deployment::of(self.policy).unwrap(), edge::reused(edge::LASTING)))
    }

    fn workerd(&self) -> &Server {
        self.workerd.get_or_init(|| {
            let folder = self.stage.folder.path().join("workers");
            hosts::build(self.policy, Target::Workers, &folder).unwrap();
            workerd::start(&folder, Front::Cloudflare)
        })
    }

    fn viceroy(&self, case: &Case<Http>) -> &Server {
        if case.ip == Ipv4Addr::LOCALHOST || self.policy.bundle.client.trusted_hops > 0 {
            return self.viceroy.get_or_init(|| self.start_viceroy(self.policy, "fastly"));
        }
        self.viceroy_behind_proxy.get_or_init(|| {
            let mut policy = self.policy.clone();
            policy.bundle.client.trusted_hops = 1;
            policy.bundle.client.header = Some(ADDRESS_HEADER.into());
            self.start_viceroy(&policy, "fastly-behind-proxy")
        })
    }

    fn start_viceroy(&self, policy: &Policy, name: &str) -> Server {
        let folder = self.stage.folder.path().join(name);
        hosts::build(policy, Target::Fastly, &folder).unwrap();
        viceroy::set_locations(&folder, &self.stage.locations);
        viceroy::start(&folder)
    }
}

fn send(server: SocketAddr, request: &Request, extra: &[(String, String)]) -> Reply {
    let url = UrlParts::split(&request.url).unwrap();
    let given = request.headers.iter().chain(extra).map(|(name, value)| (name.as_str(), value.as_str()));
    let headers: Vec<_> = [("host", url.authority)].into_iter().chain(given).collect();
    client::send(server, &request.method, url.target, &headers)
}
