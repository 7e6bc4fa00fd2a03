use std::net::IpAddr;

use anstream::println;
use catgate_control::{Result, input};
use catgate_core::config::Carriers;
use catgate_sim::decide::{Request, Verdict};
use catgate_sim::{Deployment, Limits, Options, Simulator};

use super::{ClockArg, LocationArgs, PolicyArg, revoke};
use crate::print::{BAD, FAINT, GOOD};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    policy: PolicyArg,
    /// The URL that the viewer asked for, or only its path
    url: String,
    /// The token, if it is in neither the URL nor a header
    #[arg(long)]
    token: Option<String>,
    #[command(flatten)]
    clock: ClockArg,
    /// The viewer's address
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1")]
    ip: IpAddr,
    #[command(flatten)]
    location: LocationArgs,
    /// The request method
    #[arg(short = 'X', long, default_value = "GET")]
    method: String,
    /// A request header; repeat for several
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", value_parser = super::mint::parse_header)]
    headers: Vec<(String, String)>,
    /// Print the log record as JSON, with each check
    #[arg(long)]
    json: bool,
}

impl Args {
    /// Whether the request is allowed.
    pub fn run(self) -> Result<bool> {
        let mut policy = self.policy.load()?;
        revoke::check_journal(&self.policy.path)?;
        let mut headers = self.headers(&policy.bundle.carriers);
        if let Some(token) = &self.token {
            let names = &mut policy.bundle.carriers.header;
            if names.is_empty() {
                *names = Carriers::default().header;
            }
            headers.push((names[0].clone(), catgate_core::in_any_carrier(&input::clean_token(token)).into_bytes()));
        }
        if let Some((header, value)) = policy.forwarding_header(self.ip)
            && !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case(&header))
        {
            headers.push((header, value.into_bytes()));
        }

        let options = Options { limits: Limits { instances: 1, ..Limits::default() }, ..Options::default() };
        let simulator = Simulator::new(Deployment::of(&policy)?, options)?;
        simulator.set_clock(self.clock.now);
        simulator.set_location(self.location.location());
        let verdict = simulator.decide(&Request {
            method: self.method.clone(),
            url: self.url(),
            headers,
            peer: Some(self.ip.to_string()),
        })?;
        if self.json {
            println!("{}", verdict.report)
        } else {
            show(&verdict)
        }
        Ok(verdict.allowed)
    }

    /// As a client would send it: absolute, and with no fragment.
    fn url(&self) -> String {
        let url = self.url.trim().trim_matches(['"', '\'']).replace(['\r', '\n'], "");
        let url = url.split('#').next().unwrap_or_default();
        match url.split(['?', '/']).next() {
            Some("") => format!("http://{}{url}", super::sim::DEFAULT_ADDRESS),
            Some(scheme) if scheme.ends_with(':') => url.into(),
            _ => format!("https://{url}"),
        }
    }

    fn headers(&self, carriers: &Carriers) -> Vec<(String, Vec<u8>)> {
        let headers = self.headers.iter().map(|(name, value)| {
            let is_token = carriers.header.iter().any(|carrier| carrier.eq_ignore_ascii_case(name));
            let value = if is_token {
                value.split(',').map(input::clean_token).collect::<Vec<_>>().join(",")
            } else {
                value.clone()
            };
            (name.clone(), value.into_bytes())
        });
        headers.collect()
    }
}

fn show(verdict: &Verdict) {
    let report: serde_json::Value = serde_json::from_str(&verdict.report).unwrap_or_default();
    let is_observed = report["flags"].as_array().is_some_and(|flags| flags.contains(&"observed".into()));
    let has_failed = verdict.checks.iter().any(|check| check.outcome == "fail");
    let overlooked =
        report["would_deny"].as_array().and_then(|reasons| reasons.last()?.as_str()).filter(|_| has_failed);
    match (verdict.allowed, overlooked) {
        (true, Some(reason)) => println!("{BAD}OBSERVED{BAD:#}  let through; enforcing would DENY {reason}\n"),
        (true, None) if is_observed => println!("{GOOD}ALLOW{GOOD:#}  observed; enforcing would allow it too\n"),
        (true, None) => println!("{GOOD}ALLOW{GOOD:#}\n"),
        (false, _) => println!("{BAD}DENY{BAD:#} {} ({})\n", verdict.reason, verdict.status),
    }
    for check in &verdict.checks {
        let (style, mark) = match check.outcome.as_str() {
            "pass" => (GOOD, "ok"),
            "fail" => (BAD, "FAIL"),
            _ => (FAINT, "-"),
        };
        println!("  {style}{mark:4}{style:#}  {:10}  {}", check.name, check.detail);
    }
    if let Some(path) = report["origin_path"].as_str() {
        let name = report["origin"].as_str().map(|name| format!(" `{name}`")).unwrap_or_default();
        println!("\nThe origin{name} is asked for {path}");
    }
}
