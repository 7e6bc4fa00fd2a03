use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anstream::{print, println};
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::location::Location;
use catgate_doctor::{Finding, Level, Patient, Report, Setting, Walked, examine};

use super::{LocationArgs, PolicyArg, parse_period, revoke};
use crate::print::{BAD, FAINT, GOOD, STRONG};

#[derive(clap::Args)]
pub struct Args {
    /// A manifest's URL, with any token. With a policy, it may be only a path, or the origin's own URL
    url: String,
    /// Walk through this policy in the simulator, and not through a deployed edge [default for a path: policy.toml]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// A header for the URL's own host, such as the token or a page's Origin; repeat for several
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE")]
    headers: Vec<String>,
    /// A cookie for the URL's own host; repeat for several
    #[arg(long = "cookie", value_name = "NAME=VALUE")]
    cookies: Vec<String>,
    /// An origin, to see whether it can be reached round the edge; repeat for several
    #[arg(long = "origin", value_name = "URL")]
    origins: Vec<String>,
    /// Another host that doctor may fetch from; repeat for several
    #[arg(long = "allow-host", value_name = "HOST[:PORT]")]
    other_hosts: Vec<String>,
    /// How many segments to fetch of each rendition
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(2..=1000))]
    segments: u64,
    /// How long the whole walk may take
    #[arg(long, value_name = "DURATION", default_value = "2m", value_parser = parse_period)]
    timeout: i64,
    /// The viewer's address, for a policy [default: 127.0.0.1]
    #[arg(long, value_name = "ADDR")]
    ip: Option<IpAddr>,
    #[command(flatten)]
    location: LocationArgs,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    /// Whether all of the stream would play.
    pub fn run(self) -> Result<bool> {
        let (policy, location) = (self.policy_file(), self.location.location());
        let setting = match &policy {
            Some(path) => {
                let policy = PolicyArg { path: path.clone() }.load()?;
                revoke::check_journal(path)?;
                Some(Setting { policy, ip: self.ip.unwrap_or([127, 0, 0, 1].into()), location })
            }
            None if self.ip.is_some() || location != Location::default() => {
                return Err(Error::new("a deployed edge sees this machine's own address and country")
                    .help("--ip, --country, --network and --asn need --policy"));
            }
            None => None,
        };
        let cookies = self.cookies.iter().map(|cookie| format!("cookie: {cookie}"));
        let patient = Patient {
            url: self.url,
            setting,
            headers: self.headers.into_iter().chain(cookies).collect(),
            origins: self.origins,
            other_hosts: self.other_hosts,
            segments: self.segments,
            timeout: Duration::from_secs(self.timeout.unsigned_abs()),
        };
        let report = examine(patient, Progress::Shown)?;
        if self.json {
            println!("{}", serde_json::json!(report));
        } else {
            show(&report, policy);
        }
        Ok(report.plays)
    }

    /// A whole URL is a deployed edge's unless `--policy` says otherwise, whatever lies in this folder.
    fn policy_file(&self) -> Option<PathBuf> {
        let usual = std::env::var_os("CATGATE_POLICY").unwrap_or_else(|| catgate_control::init::POLICY_FILE.into());
        let is_path = self.url.trim().starts_with('/') || PathBuf::from(&self.url).is_file();
        self.policy.clone().or_else(|| is_path.then(|| usual.into()))
    }
}

fn show(report: &Report, policy: Option<PathBuf>) {
    let through = policy.map(|path| format!(", through {} in the simulator", path.display()));
    println!("{STRONG}{}{STRONG:#}{}", report.url, through.unwrap_or_default());
    if let Some(folder) = &report.minted_for {
        println!("The URL had no token, so doctor minted a short-lived one for {folder}");
    }
    if !report.renditions.is_empty() {
        println!();
    }
    let width = report.renditions.iter().map(|rendition| tally(rendition).len()).max().unwrap_or_default();
    for rendition in &report.renditions {
        let level = match rendition {
            Walked { failed: 1.., .. } => Level::Fail,
            Walked { not_checked: 1.., .. } => Level::NotChecked,
            _ => Level::Pass,
        };
        let name = format!("{} {}", rendition.kind, rendition.height.map(|it| format!("{it}p")).unwrap_or_default());
        println!("  {}  {name:12}  {:width$}  {}", mark(level), tally(rendition), rendition.url);
    }
    for check in &report.checks {
        println!("  {}  {:12}  {}", mark(check.result), check.name, check.detail);
    }
    report.findings.iter().for_each(show_finding);

    let count = |level| report.findings.iter().filter(|finding| finding.level == level).count();
    let counts = [(Level::Fail, "to mend"), (Level::Advice, "to consider"), (Level::NotChecked, "not checked")];
    let counts =
        counts.iter().filter(|(level, _)| count(*level) > 0).map(|(level, what)| format!("{} {what}", count(*level)));
    let counts = counts.collect::<Vec<_>>().join(", ");
    let (style, verdict) = if report.plays { (GOOD, "WOULD PLAY") } else { (BAD, "WOULD NOT PLAY") };
    println!("\n{style}{verdict}{style:#}{}{counts}", if counts.is_empty() { "" } else { ": " });

    if let Some(routes) = &report.proposal.routes {
        print!("\n{FAINT}For the end of the policy, from the names in this title:{FAINT:#}\n\n{routes}");
    }
    match &report.proposal.watermark {
        Some(comment) if comment.starts_with('#') => print!("{comment}"),
        Some(table) => print!("\n{FAINT}After that, once the origin has A and B variants:{FAINT:#}\n\n{table}"),
        None => {}
    }
}

fn tally(rendition: &Walked) -> String {
    let counts = [(rendition.served, "served"), (rendition.failed, "failed"), (rendition.not_checked, "not checked")];
    let counts = counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}"));
    counts.collect::<Vec<_>>().join(", ")
}

fn show_finding(finding: &Finding) {
    println!("\n{} {STRONG}{}{STRONG:#}: {}", mark(finding.level), finding.code, finding.cause);
    finding.references.iter().for_each(|reference| println!("       {reference}"));
    if finding.count > finding.references.len() {
        println!("       and {} more", finding.count - finding.references.len());
    }
    finding.detail.iter().for_each(|detail| println!("     Why:  {detail}"));
    println!("     Mend: {}", finding.mend);
}

fn mark(level: Level) -> String {
    let (style, mark) = match level {
        Level::Pass => (GOOD, "ok"),
        Level::Fail => (BAD, "FAIL"),
        Level::Advice => (STRONG, "note"),
        Level::NotChecked => (FAINT, "-"),
    };
    format!("{style}{mark:4}{style:#}")
}
