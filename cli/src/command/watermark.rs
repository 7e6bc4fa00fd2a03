use std::path::PathBuf;

use anstream::{eprintln, println};
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_core::text::{duration, quoted};
use catgate_forensics::trace::Title;
use catgate_forensics::trace::report::clock;
use catgate_media::Suspect;
use catgate_media::fingerprint::{Clip, Prints};
use catgate_media::prepare::{self, Names, POLICY_LINES, Packager, Rung, Settings, grid};
use serde_json::json;

use super::library::{self, LibraryArgs};
use super::parse_period;
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a title with A and B variants for HLS and DASH, using ffmpeg, and print its route
    Prepare(Prepare),
    /// Write the sidecars that give positions to another packager's single-file or hashed names
    Sidecars {
        /// The title, as its route names it
        title: String,
        #[command(flatten)]
        library: LibraryArgs,
    },
    /// Keep titles' fingerprints, so that `trace` and `watch` need no --title
    Index {
        /// The titles to index, even if they are there already [default: each new one in an origin folder]
        titles: Vec<String>,
        #[command(flatten)]
        library: LibraryArgs,
    },
    /// Name the title and the time of a clip; exits 0 if it is recognised, 1 if not
    Identify {
        video: PathBuf,
        #[command(flatten)]
        library: LibraryArgs,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Prepare {
    /// Any video that ffmpeg can read, an http, rtmp, srt, udp or tcp URL, or - for standard input
    video: PathBuf,
    /// The title's new folder at the origin, such as media/vod/film
    folder: PathBuf,
    /// The length of a segment; shorter ones trace from less footage
    #[arg(long, value_name = "SECONDS", default_value_t = Settings::default().segment_seconds, value_parser = parse_seconds)]
    segment_seconds: f64,
    /// The height of each rendition, perhaps with its highest bitrate [default: the video's own, and usual ones below it]
    #[arg(long, value_name = "720:3000k,360", value_delimiter = ',')]
    ladder: Vec<Rung>,
    /// How segments are stored. The last two get sidecars [default: numbered]
    #[arg(long, value_enum)]
    names: Option<NamesArg>,
    /// Write a live stream as the video comes. A file is read in real time
    #[arg(long)]
    live: bool,
    /// How much of a live stream its manifests list, which is how far back a leak can be read
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = parse_period, requires = "live")]
    window: i64,
    /// `grid` is a mark that can be seen, in one HLS rendition [default: keyed, or grid with --strength]
    #[arg(long, value_enum)]
    mark: Option<Mark>,
    /// The levels of brightness, out of 255, that the grid adds or takes away [default: 3]
    #[arg(long, value_name = "LEVELS", value_parser = clap::value_parser!(u8).range(1..=16))]
    strength: Option<u8>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum NamesArg {
    Numbered,
    SingleFile,
    Hashed,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Mark {
    Keyed,
    Grid,
}

impl Args {
    /// False only for a clip that is not recognised.
    pub fn run(self) -> Result<bool> {
        match self.action {
            Action::Prepare(prepare) => prepare.run()?,
            Action::Sidecars { title, library } => {
                let policy = library.policy()?;
                let title = Title::find(&policy, title.trim(), library.route.as_deref())?;
                let origin = library.library(&policy, &[]).origin(&title)?;
                let (files, positions) = prepare::write_sidecars(title.marked(), origin)?;
                println!("Wrote {files} sidecars for the {positions} positions of {}", quoted(title.name));
            }
            Action::Index { titles, library } => index(&titles, &library)?,
            Action::Identify { video, library, json } => return identify(&video, &library, json),
        }
        Ok(true)
    }
}

impl Prepare {
    fn run(self) -> Result<()> {
        if self.mark == Some(Mark::Grid) || self.strength.is_some() {
            if self.mark == Some(Mark::Keyed) || self.live || self.names.is_some() || !self.ladder.is_empty() {
                return Err(Error::new("the grid is made only from a file, in one rendition with numbered segments")
                    .help("leave out --strength and --mark, which choose the grid"));
            }
            let levels = self.strength.unwrap_or(grid::DEFAULT_LEVELS);
            let segments = grid::prepare(&self.video, &self.folder, self.segment_seconds, levels, Progress::Shown)?;
            print_route(
                &format!("Made {segments} segments in two variants. Players open master.m3u8."),
                "vod",
                POLICY_LINES,
            );
            return Ok(());
        }
        let names = match self.names {
            None | Some(NamesArg::Numbered) => Names::Numbered,
            Some(NamesArg::SingleFile) => Names::SingleFile,
            Some(NamesArg::Hashed) => Names::Hashed,
        };
        let (window, segment_seconds) = (self.live.then_some(self.window as f64), self.segment_seconds);
        let settings = Settings { segment_seconds, ladder: self.ladder, names, window, ..Settings::default() };
        let packager = Packager::open(&self.video, &self.folder, settings)?;
        let heights: Vec<_> = packager.heights().iter().map(|height| format!("{height}p")).collect();
        let what = format!("in two variants, at {}. Players open master.m3u8 or manifest.mpd.", heights.join(", "));
        if self.live {
            // First, since the edge needs it while this runs.
            print_route(&format!("Making a live stream {what}"), "live", &names.policy_lines());
            eprintln!("The input has ended, after {} segments.", packager.run(Progress::Shown)?);
        } else {
            print_route(
                &format!("Made {} segments {what}", packager.run(Progress::Shown)?),
                "vod",
                &names.policy_lines(),
            );
        }
        Ok(())
    }
}

/// All of it is TOML, so that it can be added to a policy with `>>`.
fn print_route(made: &str, folder: &str, table: &str) {
    println!("\n# {made}\n# This route marks them, if the title's folder is in the origin's /{folder}/:");
    println!("[[route]]\npath = \"/{folder}/*/\"\n\n{table}");
}

fn index(titles: &[String], args: &LibraryArgs) -> Result<()> {
    let policy = args.policy()?;
    let (library, mut count, mut failures) = (args.library(&policy, &[]), 0, 0);
    let mut tell = |name: &str, indexed: Result<Prints>| {
        count += 1;
        match indexed {
            Ok(prints) if prints.header.live => {
                println!("{} is live, and is looked at afresh in each search", quoted(name))
            }
            Ok(prints) => println!("Indexed {} of {}", duration(prints.seconds().round() as u64), quoted(name)),
            Err(error) => {
                failures += 1;
                print::warning(&format!("{} was not indexed: {}", quoted(name), error.to_line()));
            }
        }
    };
    for name in titles {
        let title = Title::find(&policy, name.trim(), args.route.as_deref());
        tell(name, title.and_then(|title| library.index(&title, Progress::Shown)));
    }
    if titles.is_empty() {
        library.index_new(Progress::Shown, &mut tell);
    }
    if count == 0 {
        println!("No origin folder has a marked title that is new. Name any that are on a server.");
    }
    if failures > 0 { Err(Error::new(format!("{failures} of {count} titles were not indexed"))) } else { Ok(()) }
}

fn identify(video: &std::path::Path, args: &LibraryArgs, is_json: bool) -> Result<bool> {
    let (policy, clip) = (args.policy()?, Clip::of_recording(&mut Suspect::recording(video)?)?);
    let sightings = library::identify(&args.library(&policy, &[]), &clip)?;
    let best = sightings.first().filter(|best| best.found.is_likely());
    let seconds = best.filter(|best| !best.is_live).map(|best| best.found.seconds);
    match best {
        _ if is_json => {
            let (title, route) = best.map(|best| (&best.title, &best.route)).unzip();
            let score = sightings.first().map(|best| f64::from((100.0 * best.found.score).round()) / 100.0);
            println!("{}", json!({ "title": title, "route": route, "seconds": seconds, "score": score }));
        }
        Some(best) => {
            println!("{}, {}", quoted(&best.title), seconds.map_or("live".into(), |it| format!("from {}", clock(it))))
        }
        None => println!("It looks like no title in the index."),
    }
    Ok(best.is_some())
}

fn parse_seconds(text: &str) -> Result<f64> {
    let seconds = text.trim().trim_end_matches('s').parse().ok().filter(|seconds| (0.1..=60.0).contains(seconds));
    seconds.ok_or_else(|| Error::new("expected seconds from 0.1 to 60, such as 2 or 0.5"))
}
