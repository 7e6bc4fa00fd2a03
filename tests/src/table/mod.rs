//! Runs each file of cases in `tests/table` on real hosts, against its expectations and against each other.

mod host;
mod http;
mod name;
mod stage;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use catgate_control::cases::{Case, Request, SUFFIX, Suite};
use catgate_control::time;
use catgate_core::Headers;
use catgate_core::url::UrlParts;
pub use name::HostName;

use self::host::{Hosts, Outcome};
use self::http::Http;
use self::stage::Stage;
use crate::tools;

/// Headers that belong to one connection, or that a host writes for itself.
const HOSTS_OWN: [&str; 5] = ["cdn-loop", "connection", "date", "keep-alive", "transfer-encoding"];

/// Fails with every fault of every case. `CATGATE_CASES=NAME` runs only files whose name contains `NAME`.
pub fn run(hosts: &[HostName]) {
    let filter = std::env::var("CATGATE_CASES").unwrap_or_default();
    let entries = tools::workspace().join("tests/table").read_dir().unwrap().flatten();
    let files: BTreeMap<_, _> = (entries.map(|entry| (entry.file_name().into_string().unwrap(), entry.path())))
        .filter(|(name, _)| name.ends_with(SUFFIX) && name.contains(&filter))
        .collect();
    assert!(!files.is_empty(), "no file of cases matches");
    let faults: Vec<_> = (files.iter())
        .flat_map(|(name, path)| faults(path, hosts).into_iter().map(move |fault| format!("{name}: {fault}")))
        .collect();
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

/// Every way in which one file's cases fail.
pub fn faults(path: &Path, names: &[HostName]) -> Vec<String> {
    let suite = Suite::<Http>::read(path).unwrap_or_else(|error| panic!("{}", error.to_line()));
    let (stage, usual) = (Stage::new(&suite), suite.http.clone().unwrap_or_default());
    let mut policy = stage.policy(suite.policy.as_ref().unwrap());
    policy.data.extend(usual.store.clone());
    let trial = suite.against(policy).unwrap();
    let hosts = Hosts::new(&stage, &trial.policy);
    let base_path = UrlParts::split(&trial.policy.bundle.origin).unwrap().target;

    let (mut faults, mut requests) = (Vec::new(), 0);
    for case in &suite.cases {
        let http = case.http.clone().unwrap_or_default().or(&usual);
        let able = http.hosts.as_deref().unwrap_or(&[HostName::Simulator, HostName::Viceroy, HostName::Workerd]);
        assert!(!able.is_empty(), "{}: no host runs it", case.name);
        assert!(case.now.is_none() || able == [HostName::Simulator], "{}: only the simulator takes `now`", case.name);
        let is_able = |name| able.contains(if name == HostName::Reused { &HostName::Simulator } else { &name });
        let chosen: Vec<_> = names.iter().copied().filter(|&name| is_able(name)).collect();
        // Before minting, so that no token ages while a host compiles.
        chosen.iter().for_each(|&name| hosts.start(name, case));
        stage.set_responses(&http.origin);
        let request = trial.request(case, case.now.unwrap_or_else(time::now));
        let request = request.unwrap_or_else(|error| panic!("{}", error.to_line()));

        let outcomes: Vec<_> = chosen.iter().map(|&name| (name, hosts.ask(name, case, &request))).collect();
        for (name, outcome) in &outcomes {
            let origin_path = outcome.asked.last().and_then(|asked| asked.target.strip_prefix(base_path));
            let mut found = case.expect.faults(&outcome.record, origin_path);
            found.extend(http.faults(&request, &outcome.reply, &outcome.asked));
            found.extend(broken_promises(outcome, &request, &http));
            found.extend(differences(&outcomes[0], (*name, outcome), case, &http));
            faults.extend(found.into_iter().map(|fault| format!("{}: {name:?}: {fault}", case.name)));
        }
        requests += outcomes.len();
    }
    println!("{}: {} cases, {requests} requests", path.display(), suite.cases.len());
    faults
}

/// What holds for every request, whatever its case says.
fn broken_promises(outcome: &Outcome, request: &Request, http: &Http) -> Vec<String> {
    let Outcome { reply, record, asked } = outcome;
    let sent = asked.iter().flat_map(|asked| {
        asked.headers.iter().map(|(_, value)| String::from_utf8_lossy(value).into_owned()).chain([asked.target.clone()])
    });
    let sent = sent.collect::<String>();
    // Literal text that is this short could appear by chance.
    let has_token = |text: &str| request.tokens.values().any(|token| token.len() > 16 && text.contains(token));
    let promises = [
        (record["status"] == reply.status, "the logged status is not the response's"),
        (reply.is_complete, "the response was cut short"),
        (record["decision"] == "allow" || asked.is_empty() || http.asked.is_some(), "a refusal reached the origin"),
        (!has_token(&record.to_string()), "the log holds a token"),
        (!has_token(&sent), "the origin was sent a token"),
    ];
    promises.into_iter().filter(|(is_kept, _)| !is_kept).map(|(_, broken)| broken.into()).collect()
}

fn differences(first: &(HostName, Outcome), this: (HostName, &Outcome), case: &Case<Http>, http: &Http) -> Vec<String> {
    let (expected, found) = (comparable(&first.1), comparable(this.1));
    let same_network = first.0.can_state_network(case) && this.0.can_state_network(case);
    let aspects: BTreeSet<_> = expected.keys().chain(found.keys()).collect();
    (aspects.into_iter())
        .filter(|&aspect| !http.varies.contains(aspect) && (same_network || aspect != "log.network"))
        .filter(|&aspect| expected.get(aspect) != found.get(aspect))
        .map(|aspect| format!("{aspect} is {:?}, and {:?} on {:?}", found.get(aspect), expected.get(aspect), first.0))
        .collect()
}

/// Everything but the time and the request's id, by the names that `http.varies` uses.
fn comparable(Outcome { reply, record, asked }: &Outcome) -> BTreeMap<String, String> {
    // Where a message can have no body, hosts differ on whether to write `content-length: 0`.
    let headers = |prefix: &str, headers: &Headers, has_body: bool| -> Vec<_> {
        let names = headers.iter().map(|(name, _)| name);
        let names = names.filter(|&name| !HOSTS_OWN.contains(&name) && (has_body || name != "content-length"));
        names.map(|name| (format!("{prefix}.{name}"), http::lines(headers, name).join("\n"))).collect()
    };
    let mut aspects = headers("headers", &reply.headers, !matches!(reply.status, 204 | 304));
    aspects.push(("body".into(), reply.body.escape_ascii().to_string()));
    let fields = record.as_object().unwrap().iter().filter(|(name, _)| *name != "ts");
    aspects.extend(fields.map(|(name, value)| (format!("log.{name}"), value.to_string())));
    for (index, asked) in asked.iter().enumerate() {
        aspects.push((format!("asked.{index}"), format!("{} {}", asked.method, asked.target)));
        aspects.extend(headers(&format!("asked.{index}"), &asked.headers, false));
    }
    let id = record["request_id"].as_str().unwrap();
    aspects.into_iter().map(|(aspect, value)| (aspect, value.replace(id, "{id}"))).collect()
}
