use std::path::PathBuf;

use anstream::println;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use catgate_media::prepare::{self, POLICY_LINES, Settings};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make an HLS title with A and B variants, using ffmpeg. The mark is for trials, and will not resist an attacker
    Prepare {
        /// Any video that ffmpeg can read
        video: PathBuf,
        /// The title's new folder at the origin, such as media/vod/film
        folder: PathBuf,
        /// The length of a segment; shorter ones trace from less footage
        #[arg(long, value_name = "SECONDS", default_value_t = Settings::default().segment_seconds, value_parser = parse_seconds)]
        segment_seconds: f64,
        /// The levels of brightness, out of 255, that the mark adds or takes away
        #[arg(long, value_name = "LEVELS", default_value_t = Settings::default().strength, value_parser = clap::value_parser!(u8).range(1..=16))]
        strength: u8,
    },
}

impl Args {
    pub fn run(self) -> Result<()> {
        let Action::Prepare { video, folder, segment_seconds, strength } = self.action;
        let segments = prepare::prepare(&video, &folder, Settings { segment_seconds, strength }, Progress::Shown)?;
        // All of it is TOML, so that it can be added to a policy with `>>`.
        println!("\n# Made {segments} segments in two variants. Players open master.m3u8. This route marks them,");
        println!("# if the title's folder is in the origin's /vod/:");
        println!("[[route]]\npath = \"/vod/*/\"\n\n{POLICY_LINES}");
        Ok(())
    }
}

fn parse_seconds(text: &str) -> Result<f64> {
    let seconds = text.trim().trim_end_matches('s').parse().ok().filter(|seconds| (0.1..=60.0).contains(seconds));
    seconds.ok_or_else(|| Error::new("expected seconds from 0.1 to 60, such as 2 or 0.5"))
}
