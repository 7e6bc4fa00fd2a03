use std::ops::RangeInclusive;
use std::path::PathBuf;

use anstream::println;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::config::Bias;
use catgate_core::text::{duration, one_of, quoted};
use catgate_forensics::candidates::Candidates;
use catgate_forensics::input::Input;
use catgate_forensics::trace::report::{Report, describe};
use catgate_forensics::trace::search::ACCUSE_AT;
use catgate_forensics::trace::{self, Leak, Reading, Start, Title};
use catgate_media::Variants;
use clap::ArgGroup;

use super::content::Target;
use crate::print::{self, BAD, FAINT, GOOD, STRONG};

#[derive(clap::Args)]
#[command(group = ArgGroup::new("leak").required(true), group = ArgGroup::new("candidates").required(true))]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// The title that leaked, as in the log's `watermark.title`
    #[arg(long)]
    title: String,
    /// The variant at each position in turn: A, B, or ? where it cannot be read
    #[arg(long, value_name = "ABBA?B", group = "leak")]
    pattern: Option<Reading>,
    /// The number of the first segment seen, or FIRST..LAST [default: anywhere in the logs, or positions 0 to 3599]
    #[arg(long, value_name = "N", value_parser = parse_numbers, conflicts_with = "video")]
    start: Option<RangeInclusive<u64>>,
    /// A recording to read the pattern from, with ffmpeg
    #[arg(long, value_name = "FILE", group = "leak")]
    video: Option<PathBuf>,
    /// A local copy of the origin [default: the policy's, if that is a folder]
    #[arg(long, value_name = "FOLDER", conflicts_with = "pattern")]
    origin: Option<PathBuf>,
    /// The rendition to compare with, below the title's folder [default: the smallest]
    #[arg(long, value_name = "NAME", conflicts_with = "pattern")]
    playlist: Option<String>,
    /// In place of an origin, the HLS playlists of variants A and B
    #[arg(long, num_args = 2, value_names = ["A", "B"], action = clap::ArgAction::Set, conflicts_with_all = ["pattern", "origin", "playlist"])]
    variants: Vec<PathBuf>,
    /// The edge's logs, which may be gzipped; - is standard input
    #[arg(long, value_name = "FILE", num_args = 1.., group = "candidates")]
    logs: Vec<PathBuf>,
    /// Ids of playback sessions: one a line, or CSV with the account beside each
    #[arg(long, value_name = "FILE", group = "candidates")]
    sessions: Option<PathBuf>,
    /// The bias that the title was served with, if the policy has changed since
    #[arg(long, value_enum, conflicts_with = "logs")]
    bias: Option<BiasArg>,
    /// The route's path, after any host, if several could serve the title
    #[arg(long, value_name = "PATH")]
    route: Option<String>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum BiasArg {
    Uniform,
    ThreeLevel,
}

impl Args {
    /// Whether anyone is accused.
    pub fn run(self) -> Result<bool> {
        let policy = self.target.service.policy.load()?;
        let title = Title::find(&policy, self.title.trim(), self.route.as_deref())?;
        // A mistyped name should not cost the time that it takes to decode a film.
        for path in self.logs.iter().chain(&self.sessions).filter(|path| path.as_os_str() != "-") {
            path.metadata().map_err(|cause| Error::file("read", path, cause))?;
        }
        let mut leak = match (&self.pattern, &self.video) {
            (Some(reading), _) => Leak {
                reading: reading.clone(),
                start: self.start.clone().map_or(Start::Unknown, Start::Numbers),
                position_seconds: None,
                inputs: Vec::new(),
            },
            (_, Some(clip)) => {
                let variants = self.variants(&title, policy.origin_folder(title.route))?;
                Leak::in_video(clip, &variants.unlock(|uris| self.target.keys_at(uris))?, Progress::Shown)?
            }
            _ => return Err(Error::new("give --pattern or --video")),
        };
        leak.inputs.insert(0, Input::of(&self.target.service.policy.path)?);
        let candidates = match &self.sessions {
            Some(list) => Candidates::from_list(list, Progress::Shown)?,
            None => Candidates::from_logs(&self.logs, title.name, &title.kids(), Progress::Shown)?,
        };
        let bias = self.bias.map(|bias| match bias {
            BiasArg::Uniform => Bias::Uniform,
            BiasArg::ThreeLevel => Bias::ThreeLevel,
        });

        let report = trace::trace(&title, leak, &candidates, bias, Progress::Shown)?;
        report.warnings.iter().for_each(|warning| print::warning(warning));
        if self.json {
            println!("{}", serde_json::to_string(&report).unwrap_or_default());
        } else {
            show(&report);
        }
        Ok(!report.accused.is_empty())
    }

    fn variants(&self, title: &Title, policy_origin: Option<&PathBuf>) -> Result<Variants> {
        match (self.variants.as_slice(), self.origin.as_ref().or(policy_origin)) {
            ([a, b], _) => Variants::from_playlists(title.marked(), [a, b]),
            (_, Some(origin)) => Variants::in_origin(title.marked(), origin, self.playlist.as_deref()),
            _ => Err(Error::new("--video needs the two variants on this machine, and the policy's origin is a URL")
                .help("name a copy of the origin with --origin, or the variants' playlists with --variants")),
        }
    }
}

fn parse_numbers(text: &str) -> Result<RangeInclusive<u64>> {
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err(Error::new("expected a segment's number such as 120, or a range such as 100..400")),
    }
}

fn show(report: &Report) {
    if report.accused.is_empty() {
        println!("{BAD}NO MATCH{BAD:#}  nobody reaches a bound of {ACCUSE_AT:e}");
    }
    for finding in &report.accused {
        println!("{GOOD}MATCH{GOOD:#}  {}", describe(finding, report));
    }
    if !report.leads.is_empty() {
        println!("\n{STRONG}Leads{STRONG:#}, too weak to act on");
        report.leads.iter().for_each(|finding| println!("       {}", describe(finding, report)));
    }
    match &report.more_footage {
        Some(more) => {
            let (of_two, of_six) = (duration(2 * u64::from(more.positions)), duration(6 * u64::from(more.positions)));
            let time = more.seconds.map_or(format!("{of_two} of 2 s segments, {of_six} of 6 s"), duration);
            println!("\nAbout {} more readable positions ({time}) would name {}.", more.positions, more.assuming);
        }
        None if report.accused.is_empty() => println!("\nMore footage is unlikely to help."),
        None => {}
    }
    if report.accused.is_empty() {
        println!("Check too that the title and the start are right, and that the leaker is among the candidates.");
    }

    let (search, [first, last]) = (&report.search, report.search.starts);
    let starts =
        if first == last { format!("position {first}") } else { format!("any position from {first} to {last}") };
    println!("\n  title       {}", quoted(&report.title));
    println!("  pattern     {}", report.pattern);
    println!("  read        {} of {} positions, starting at {starts}", report.read, report.pattern.len());
    println!(
        "  candidates  {}, each tested {} ways under key {}",
        search.candidates,
        search.tests,
        one_of(&search.kids)
    );
    for input in &report.inputs {
        println!("  sha256      {FAINT}{}{FAINT:#}  {}", input.sha256, quoted(&input.name));
    }
}
