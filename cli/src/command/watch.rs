use std::ops::ControlFlow::{Break, Continue};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anstream::{eprintln, println};
use catgate_control::files::{self, Access, folder_of};
use catgate_control::progress::Progress;
use catgate_control::revocation::{Change, Feed, Revocations, Target};
use catgate_control::{Error, Result, time};
use catgate_core::text::quoted;
use catgate_forensics::candidates::Candidates;
use catgate_forensics::input::Input;
use catgate_forensics::logs::check_readable;
use catgate_forensics::logs::export::inert_json;
use catgate_forensics::trace::library::{Library, Sighting};
use catgate_forensics::trace::report::{Report, describe};
use catgate_forensics::trace::watch::{Audience, News, Watch};
use catgate_forensics::trace::{Title, evidence};
use catgate_media::fingerprint::Clip;
use catgate_media::{Event, Suspect};
use serde_json::json;

use super::library::{self, LibraryArgs};
use super::{parse_period, revoke};
use crate::print::{self, FAINT, GOOD};

const USUAL_LOG: &str = "edge.log";
/// How many positions pass between two lines of progress.
const COUNT_EVERY: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// The suspect stream: an http, rtmp, srt, udp or tcp URL, a file, or - for standard input
    url: String,
    /// The title that it shows, as in the log's `watermark.title` [default: recognised by its fingerprints]
    #[arg(long)]
    title: Option<String>,
    /// Revoke each playback session that is named
    #[arg(long)]
    revoke: bool,
    /// The edge's logs, which are followed as they grow; - is standard input [default: edge.log, beside the policy]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    logs: Vec<PathBuf>,
    /// In place of logs, ids of playback sessions: one a line, or CSV with the account beside each
    #[arg(long, value_name = "FILE", conflicts_with = "logs")]
    sessions: Option<PathBuf>,
    /// Keep the stream in this folder, with an evidence page and a draft takedown notice for each match
    #[arg(long, value_name = "FOLDER")]
    evidence: Option<PathBuf>,
    /// Stop after this long [default: never, if the stream is live]
    #[arg(long = "for", value_name = "DURATION", value_parser = parse_period)]
    period: Option<i64>,
    /// A header to send with each request, such as the Referer that the site wants; repeat for several
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE")]
    headers: Vec<String>,
    /// Another host that the stream may be fetched from; repeat for several
    #[arg(long = "allow-host", value_name = "HOST[:PORT]")]
    other_hosts: Vec<String>,
    #[command(flatten)]
    library: LibraryArgs,
    /// In place of an origin, the manifests of variants A and B: two files, or two URLs
    #[arg(long, num_args = 2, value_names = ["A", "B"], action = clap::ArgAction::Set, requires = "title", conflicts_with_all = ["origin", "playlist"])]
    variants: Vec<PathBuf>,
    /// Print each match as a line of JSON
    #[arg(long)]
    json: bool,
}

/// What acts on the news.
struct Desk<'a> {
    args: &'a Args,
    policy: Input,
    journal: Option<(Feed, Revocations)>,
    matches: usize,
    /// The last thing said of the stream, which is not said twice running.
    said: String,
}

impl Args {
    /// Whether anyone was named.
    pub fn run(self) -> Result<bool> {
        let (policy, path) = (self.library.policy()?, &self.library.target.service.policy.path);
        let until =
            self.period.and_then(|seconds| Instant::now().checked_add(Duration::from_secs(seconds.unsigned_abs())));
        let mut suspect = Suspect::new(&self.url, &self.other_hosts, &self.headers)?;
        let list = self.sessions.as_ref().map(|list| Candidates::from_list(list, Progress::Shown)).transpose()?;
        let logs = if self.logs.is_empty() { vec![folder_of(path).join(USUAL_LOG)] } else { self.logs.clone() };
        if self.url == "-" && (self.title.is_none() || logs.iter().any(|log| log.as_os_str() == "-")) {
            return Err(Error::new("a stream on standard input needs --title, and logs that are files"));
        }
        if list.is_none() {
            check_readable(&logs)
                .map_err(|error| error.help("name the edge's logs with --logs, or a list with --sessions"))?;
        }
        self.evidence.as_deref().map(files::private_folder).transpose()?;
        let journal = self.revoke.then(|| revoke::open(path)).transpose()?;
        if let Some((feed, _)) = &journal {
            match &self.library.target.service.issuer {
                Some(issuer) => feed.check_issuer(issuer)?,
                None if feed.issuers.len() > 1 => {
                    return Err(Error::new(
                        "the policy has several issuers, and one id may be a different viewer of each",
                    )
                    .help("say whose viewers --revoke may stop, with --issuer"));
                }
                None => {}
            }
        }
        let mut desk = Desk { args: &self, policy: Input::of(path)?, journal, matches: 0, said: String::new() };

        let library = self.library.library(&policy, &self.variants);
        let (name, route, hint) = match &self.title {
            Some(name) => (name.trim().to_owned(), self.library.route.clone(), None),
            None => {
                let sighting = desk.recognise(&library, &mut suspect, until)?;
                (sighting.title, Some(sighting.route), Some(sighting.found.seconds))
            }
        };
        let title = Title::find(&policy, &name, route.as_deref())?;
        let mut variants = library.variants(&title)?;
        list.iter().flat_map(|list| &list.warnings).for_each(|warning| print::warning(warning));
        let watch = Watch::new(&title, list.as_ref().map_or(Audience::Logs(&logs), Audience::List))?;
        desk.say(format!("watching {} for {}", suspect.name, quoted(&name)));
        watch.run(&mut suspect.keep_in(self.evidence.clone()), &mut variants, hint, until, |news| desk.act_on(news))?;
        if desk.matches == 0 {
            desk.say("nobody was named".into());
        }
        Ok(desk.matches > 0)
    }
}

impl Desk<'_> {
    /// A live stream may be showing something else for now, so it is looked at until it is recognised.
    fn recognise(&mut self, library: &Library, suspect: &mut Suspect, until: Option<Instant>) -> Result<Sighting> {
        let is_late = || until.is_some_and(|until| Instant::now() >= until);
        loop {
            let clip = Clip::of(suspect, |event, _| {
                self.hear(event);
                if is_late() { Break(()) } else { Continue(()) }
            })?;
            match library::identify(library, &clip)?.into_iter().next().filter(|best| best.found.is_likely()) {
                Some(best) => {
                    suspect.rewind();
                    return Ok(best);
                }
                None if is_late() || !suspect.is_endless() => return Err(library::unrecognised(&suspect.name)),
                None => self.say("it looks like no title in the index so far".into()),
            }
        }
    }

    fn act_on(&mut self, news: News) -> Result<()> {
        match news {
            News::Stream(event) => self.hear(event),
            News::Counted { positions, candidates } if positions % COUNT_EVERY == 0 => {
                self.say(format!("{positions} positions read, among {candidates} candidates"));
            }
            News::Counted { .. } => {}
            News::Warning(warning) => print::warning(&warning),
            News::Returned(targets) => {
                let changes = self.revoke(targets)?;
                match self.args.json {
                    true if !changes.is_empty() => {
                        println!("{}", inert_json(&json!({ "revoked": changes }).to_string()))
                    }
                    _ => show_changes(&changes),
                }
            }
            News::Named(report, targets) => self.announce(*report, targets)?,
        }
        Ok(())
    }

    fn hear(&mut self, event: Event) {
        match event {
            Event::Dropped(cause) => self.say(format!("{}; trying again", cause.to_line())),
            Event::Placed(Some(placement)) => self.say(format!("the title is in the picture: {placement}")),
            Event::Placed(None) => self.say("the title has left the picture".into()),
            Event::Opened(_) | Event::Read(_) | Event::Frame | Event::Idle => {}
        }
    }

    /// The source is cut off first, and a failure of either step does not hide the match.
    fn announce(&mut self, mut report: Report, targets: Vec<Target>) -> Result<()> {
        self.matches += 1;
        if self.args.revoke && targets.is_empty() {
            report
                .warnings
                .push("nothing was revoked, since no one playback session is known for this identity".into());
        }
        let revoked = self.revoke(targets);
        let changes = revoked.as_deref().unwrap_or_default();
        let captures = report.inputs.clone();
        report.inputs.insert(0, self.policy.clone());
        report.warnings.iter().for_each(|warning| print::warning(warning));
        if self.args.json {
            let mut line = json!(report);
            line["revoked"] = json!(changes);
            println!("{}", inert_json(&line.to_string()));
        } else {
            report.accused.iter().for_each(|finding| println!("{GOOD}MATCH{GOOD:#}  {}", describe(finding, &report)));
            show_changes(changes);
        }
        if let Err(error) = self.keep(&report, &captures) {
            print::warning(&format!("the evidence was not kept: {}", error.to_line()));
        }
        revoked.map(drop)
    }

    fn keep(&mut self, report: &Report, captures: &[Input]) -> Result<()> {
        let Some(folder) = &self.args.evidence else { return Ok(()) };
        let (now, url) = (time::now(), Some(self.args.url.as_str()).filter(|url| url.contains("://")));
        let file = |name: &str, extension: &str| folder.join(format!("{name}-{now}-{}.{extension}", self.matches));
        let digests: Vec<_> = captures.iter().map(|capture| capture.sha256.as_str()).collect();
        let (page, notice) = (file("evidence", "html"), file("notice", "txt"));
        files::create(&page, evidence::page(report, url, now)?, Access::Public)?;
        files::create(&notice, evidence::notice(report, url, &digests, now), Access::Public)?;
        self.say(format!("wrote `{}` and `{}`", page.display(), notice.display()));
        Ok(())
    }

    fn revoke(&mut self, mut targets: Vec<Target>) -> Result<Vec<Change>> {
        let Some((feed, revocations)) = &mut self.journal else { return Ok(Vec::new()) };
        let chosen = &self.args.library.target.service.issuer;
        targets.iter_mut().for_each(|target| target.issuer = target.issuer.take().or(chosen.clone()));
        // Logs can hold another deployment's lines, and one bad target would stop all the others.
        targets.retain(|target| {
            let is_others = chosen.is_some() && target.issuer != *chosen;
            let refusal = is_others.then(|| Error::new("it is another issuer's")).or(target.check(feed).err());
            refusal
                .inspect(|error| print::warning(&format!("{} was not revoked: {error}", quoted(&target.id))))
                .is_none()
        });
        targets.iter_mut().for_each(|target| target.note = Some("watch: the source of a restream".into()));
        revocations.catch_up();
        let changes = revocations.revoke(feed, &targets, time::now());
        revocations.take_warnings().iter().for_each(|warning| print::warning(warning));
        changes
    }

    fn say(&mut self, line: String) {
        if line != self.said {
            eprintln!("{FAINT}{}{FAINT:#}  {line}", time::show(time::now()));
            self.said = line;
        }
    }
}

fn show_changes(changes: &[Change]) {
    changes.iter().for_each(|change| println!("       {} {} is revoked", change.kind, quoted(&change.id)));
}
