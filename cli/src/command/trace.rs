use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anstream::println;
use catgate_control::files::{self, Access};
use catgate_control::progress::Progress;
use catgate_control::{Error, Result, time};
use catgate_core::config::Bias;
use catgate_core::text::{duration, one_of, quoted};
use catgate_forensics::candidates::Candidates;
use catgate_forensics::input::Input;
use catgate_forensics::trace::library::{Library, Sighting};
use catgate_forensics::trace::report::{Report, clock, describe};
use catgate_forensics::trace::search::ACCUSE_AT;
use catgate_forensics::trace::{self, Leak, Reading, Start, Title, evidence};
use catgate_media::Suspect;
use catgate_media::fingerprint::Clip;
use clap::ArgGroup;

use super::library::{self, LibraryArgs};
use crate::print::{self, BAD, FAINT, GOOD, STRONG};

/// How many of the likeliest titles a clip is compared with, frame by frame.
const TITLES_TRIED: usize = 3;

#[derive(clap::Args)]
#[command(group = ArgGroup::new("leak").required(true), group = ArgGroup::new("candidates").required(true))]
pub struct Args {
    #[command(flatten)]
    library: LibraryArgs,
    /// The title that leaked, as in the log's `watermark.title` [default: recognised in the video by its fingerprints]
    #[arg(long, required_unless_present = "video")]
    title: Option<String>,
    /// The variant at each position in turn: A, B, or ? where it cannot be read
    #[arg(long, value_name = "ABBA?B", group = "leak", conflicts_with_all = ["origin", "playlist"])]
    pattern: Option<Reading>,
    /// The number of the first segment seen, or FIRST..LAST [default: anywhere in the logs, or positions 0 to 3599]
    #[arg(long, value_name = "N", value_parser = parse_numbers, conflicts_with = "video")]
    start: Option<RangeInclusive<u64>>,
    /// A recording to read the pattern from, with ffmpeg
    #[arg(long, value_name = "FILE", group = "leak")]
    video: Option<PathBuf>,
    /// In place of an origin, the manifests of variants A and B: two files, or two URLs
    #[arg(long, num_args = 2, value_names = ["A", "B"], action = clap::ArgAction::Set, requires = "title", conflicts_with_all = ["pattern", "origin", "playlist"])]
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
    /// Also write the evidence as one HTML file
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
    /// Also write a draft takedown notice, which names no subscriber
    #[arg(long, value_name = "FILE")]
    notice: Option<PathBuf>,
    /// Where the leak was found, for the evidence and the notice
    #[arg(long, value_name = "URL")]
    found_at: Option<String>,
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
        let policy = self.library.policy()?;
        let find = |name| Title::find(&policy, name, self.library.route.as_deref());
        let given = self.title.as_deref().map(|name| find(name.trim())).transpose()?;
        // A mistyped name should not cost the time that it takes to decode a film.
        for path in self.logs.iter().chain(&self.sessions).filter(|path| path.as_os_str() != "-") {
            path.metadata().map_err(|cause| Error::file("read", path, cause))?;
        }
        check_output(self.evidence.as_deref(), &["html", "htm"])?;
        check_output(self.notice.as_deref(), &["txt", "md"])?;
        let real = |path: &Path| files::canonical(path).unwrap_or_else(|| path.into());
        let mut taken: Vec<_> =
            self.logs.iter().chain(&self.sessions).chain(&self.video).map(|path| real(path)).collect();
        for path in self.evidence.iter().chain(&self.notice) {
            if taken.contains(&real(path)) {
                return Err(Error::file("write", path, "this trace also reads or writes it").help("give another name"));
            }
            taken.push(real(path));
        }
        let sightings;
        let library = self.library.library(&policy, &self.variants);
        let (title, mut leak) = match (given, &self.pattern, &self.video) {
            (Some(title), Some(reading), _) => {
                let start = self.start.clone().map_or(Start::Unknown, Start::Numbers);
                (
                    title,
                    Leak { reading: reading.clone(), start, position_seconds: None, footage: None, inputs: Vec::new() },
                )
            }
            (Some(title), _, Some(video)) => {
                let leak = read(&library, &title, video, hint(&library, &title, video)?)?;
                (title, leak)
            }
            (None, _, Some(video)) => {
                sightings = library::identify(&library, &Clip::of_recording(&mut Suspect::recording(video)?)?)?;
                recognise(&library, &sightings, video)?
            }
            _ => return Err(Error::new("give --pattern or --video")),
        };
        let footage = leak.inputs.first().map(|video| video.sha256.clone());
        leak.inputs.insert(0, Input::of(&self.library.target.service.policy.path)?);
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
        let (found_at, now) = (self.found_at.as_deref(), time::now());
        if let Some(path) = &self.evidence {
            files::replace(path, evidence::page(&report, found_at, now)?, Access::Public)?;
        }
        if let Some(path) = &self.notice {
            let notice = evidence::notice(&report, found_at, footage.as_deref().as_slice(), now);
            files::replace(path, notice, Access::Public)?;
        }
        Ok(!report.accused.is_empty())
    }
}

fn read(library: &Library, title: &Title, video: &Path, hint: Option<f64>) -> Result<Leak> {
    Leak::in_video(video, &mut library.variants(title)?, hint, Progress::Shown)
}

/// Where the index puts the clip. Without that, the reader searches the title from its start.
fn hint(library: &Library, title: &Title, video: &Path) -> Result<Option<f64>> {
    if !library.has(title) {
        return Ok(None);
    }
    let placed = library.place(title, &Clip::of_recording(&mut Suspect::recording(video)?)?);
    Ok(placed.inspect_err(|error| print::warning(&error.to_line())).unwrap_or_default())
}

/// The first of the likeliest titles whose very frames are in the video.
fn recognise<'a>(library: &Library<'a>, sightings: &'a [Sighting], video: &Path) -> Result<(Title<'a>, Leak)> {
    let mut failure = None;
    for sighting in sightings.iter().take(TITLES_TRIED) {
        let title = Title::find(library.policy, &sighting.title, Some(&sighting.route));
        match title
            .and_then(|title| read(library, &title, video, Some(sighting.found.seconds)).map(|leak| (title, leak)))
        {
            Ok(found) => return Ok(found),
            Err(error) if sighting.found.is_likely() => {
                failure = failure.or(Some(error.context(format!("it looks like {}", quoted(&sighting.title)))));
            }
            Err(_) => {}
        }
    }
    Err(failure.unwrap_or_else(|| library::unrecognised(&format!("`{}`", video.display()))))
}

/// `--evidence leak.mp4` is an easy slip, and would cost the leak.
fn check_output(path: Option<&Path>, extensions: &[&str]) -> Result<()> {
    let is_other = |path: &&Path| !extensions.iter().any(|ours| path.extension().is_some_and(|it| it == *ours));
    match path.filter(is_other).filter(|path| path.metadata().is_ok_and(|file| file.len() > 0)) {
        Some(path) => Err(Error::file("write", path, "it exists, and is of another kind")
            .help(format!("give a name that ends in .{}", extensions[0]))),
        None => Ok(()),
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
    if let Some([from, to]) = report.footage.as_ref().and_then(|footage| footage.seconds) {
        println!("  time        {} to {}", clock(from), clock(to));
    }
    if let Some(placement) = report.footage.as_ref().and_then(|footage| footage.placement.as_ref()) {
        println!("  picture     {placement}");
    }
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
