use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anstream::println;
use catgate_control::files::{self, Access};
use catgate_control::progress::Progress;
use catgate_control::revocation::{Change, Feed, Revocations};
use catgate_control::{Error, Result, time};
use catgate_core::text::quoted;
use catgate_forensics::logs::export::inert_json;
use catgate_forensics::logs::follow::Follower;
use catgate_forensics::review::{self, Finding, Kind, LiveReview, Report, Settings};
use serde_json::json;

use super::source::{Source, warn_of};
use crate::command::{PolicyArg, revoke};
use crate::print::{BAD, FAINT, STRONG};

const JUDGE_EVERY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(mut_arg("policy", |policy| policy.help("The policy file, which only --revoke needs")))]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Print the report as JSON; with --follow, a line each time that there is news
    #[arg(long)]
    json: bool,
    /// Also write the report as one HTML file
    #[arg(long, value_name = "FILE", conflicts_with = "follow")]
    html: Option<PathBuf>,
    /// Revoke the playback session of each shared token that is marked revocable
    #[arg(long)]
    revoke: bool,
    #[command(flatten)]
    policy: PolicyArg,
    /// The most requests, manifests and refetches aside, that a playback session may make in five minutes
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_requests, value_parser = clap::value_parser!(u32).range(1..))]
    max_requests: u32,
    /// Each playback session is for one player, as the token service's are: sharing is revocable even across tokens
    #[arg(long)]
    one_player: bool,
    /// The most streams that an account may play at once
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_streams, value_parser = clap::value_parser!(u32).range(1..))]
    max_streams: u32,
    /// The most places, such as homes and phones on mobile data, that an account may play in at once
    #[arg(long, value_name = "N", default_value_t = Settings::default().max_places, value_parser = clap::value_parser!(u32).range(1..))]
    max_places: u32,
}

/// The journal, if findings are to be acted on.
struct Revoker(Option<(Feed, Revocations)>);

impl Args {
    pub fn run(self) -> Result<()> {
        let Self { max_requests, one_player, max_streams, max_places, .. } = self;
        let settings = Settings { max_requests, one_player, max_streams, max_places };
        self.check_html()?;
        let revoker = Revoker(self.revoke.then(|| revoke::open(&self.policy.path)).transpose()?);
        if self.source.follow { self.follow(settings, revoker) } else { self.review(settings, revoker) }
    }

    /// `--html *.jsonl` is an easy slip, and would cost the first log.
    fn check_html(&self) -> Result<()> {
        let Some(path) = self.html.as_ref().filter(|path| path.metadata().is_ok_and(|file| file.len() > 0)) else {
            return Ok(());
        };
        if path.extension().is_some_and(|extension| extension == "html" || extension == "htm") {
            return Ok(());
        }
        Err(Error::file("write", path, "it exists, and is not an HTML file")
            .help("give --html a name such as report.html"))
    }

    fn review(&self, settings: Settings, mut revoker: Revoker) -> Result<()> {
        let report = review::review_files(&self.source.files, settings, Progress::Shown)?;
        warn_of(&report.damage.warnings);
        // Whichever of these fails, the findings are still printed.
        let revoked = revoker.act_on(&report.findings);
        let page = |path: &PathBuf| files::replace(path, review::html::page(&report), Access::Public);
        let saved = self.html.as_ref().map_or(Ok(()), page);
        let changes = revoked.as_deref().unwrap_or_default();
        if self.json {
            self.print_json(json!(report), changes);
        } else {
            report.findings.iter().for_each(show);
            show_totals(&report, self.revoke);
            show_changes(changes);
            report.summary.observed.iter().for_each(super::readiness::show);
        }
        revoked.and(saved)
    }

    fn follow(&self, settings: Settings, mut revoker: Revoker) -> Result<()> {
        let (mut follower, mut review) = (Follower::start(&self.source.files)?, LiveReview::new(settings));
        let (mut flow, mut period) = (ControlFlow::Continue(()), JUDGE_EVERY);
        while flow.is_continue() {
            flow = follower.read_for(period, |record, _| review.add(record))?;
            warn_of(&follower.take_warnings());
            let (began, findings) = (Instant::now(), review.new_findings());
            // However busy the log, reading gets at least half of the time.
            period = JUDGE_EVERY.max(began.elapsed());
            if findings.is_empty() {
                continue;
            }
            let revoked = revoker.act_on(&findings);
            let changes = revoked.as_deref().unwrap_or_default();
            if self.json {
                self.print_json(json!({ "findings": findings }), changes);
            } else {
                findings.iter().for_each(show);
                show_changes(changes);
            }
            revoked?;
        }
        Ok(())
    }

    fn print_json(&self, mut report: serde_json::Value, changes: &[Change]) {
        if self.revoke {
            report["revoked"] = json!(changes);
        }
        println!("{}", inert_json(&report.to_string()));
    }
}

impl Revoker {
    fn act_on(&mut self, findings: &[Finding]) -> Result<Vec<Change>> {
        let Some((feed, revocations)) = &mut self.0 else { return Ok(Vec::new()) };
        let revoked = review::revoke::revoke(findings, feed, revocations, time::now())?;
        warn_of(&revoked.warnings);
        Ok(revoked.changes)
    }
}

fn show(finding: &Finding) {
    let ((what, id), evidence) = (finding.subject(), &finding.evidence);
    let style = if finding.revocable { BAD } else { STRONG };
    let account = finding.owner().map(|account| format!(", account {}", quoted(account))).unwrap_or_default();
    let standing = match finding.kind {
        Kind::SharedToken if finding.revocable => ": revocable",
        Kind::SharedToken => ": not revocable",
        _ => "",
    };
    println!("{style}{}{style:#}  {what} {}{account}{standing}", finding.kind, quoted(id));
    println!("  from {}, for {}", time::show(finding.from / 1000), finding.lasted());
    evidence.explained().for_each(|sentence| println!("  {sentence}"));
    evidence.networks.iter().for_each(|network| println!("  {FAINT}{network}{FAINT:#}"));
    if evidence.network_count > evidence.networks.len() {
        println!("  {FAINT}and {} more{FAINT:#}", evidence.network_count - evidence.networks.len());
    }
    println!();
}

fn show_totals(report: &Report, is_revoking: bool) {
    let counted = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let (summary, findings) = (&report.summary, &report.findings);
    let by_kind = findings.chunk_by(|one, other| one.kind == other.kind);
    let by_kind: Vec<_> = by_kind.map(|of_kind| format!("{} {}", of_kind.len(), of_kind[0].kind)).collect();
    println!(
        "{} in {} from {}{}{}",
        counted(findings.len() as u64, "finding"),
        counted(summary.requests, "request"),
        counted(summary.sessions, "playback session"),
        if findings.is_empty() { "" } else { ": " },
        by_kind.join(", "),
    );
    for (count, noun) in [(report.damage.broken_lines, "broken line"), (summary.repeated_lines, "repeated line")] {
        if count > 0 {
            println!("{} left out", counted(count, noun));
        }
    }
    let revocable = findings.iter().filter(|finding| finding.revocable).count();
    if revocable > 0 && !is_revoking {
        println!("{FAINT}--revoke would act on {revocable}.{FAINT:#}");
    }
}

fn show_changes(changes: &[Change]) {
    changes.iter().for_each(|change| println!("{} {} is revoked", change.kind, quoted(&change.id)));
    if !changes.is_empty() {
        println!(
            "{FAINT}`catgate publish` takes this to a deployed edge. `catgate revoke --undo` takes it back.{FAINT:#}"
        );
    }
}
