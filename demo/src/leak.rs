//! A viewer records a marked title and passes on a degraded clip, which is traced back to them.

use std::fmt::Write;
use std::path::Path;

use anstream::println;
use catgate_control::files::{self, Access, folder_of};
use catgate_control::init::MEDIA_FOLDER;
use catgate_control::policy::Policy;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result, input};
use catgate_forensics::candidates::Candidates;
use catgate_forensics::trace::report::describe;
use catgate_forensics::trace::{self, Leak, Title};
use catgate_media::prepare::{self, POLICY_LINES, Settings};
use catgate_media::{Variants, ffmpeg};

use crate::print::heading;
use crate::stage::{ANY_PORT, Stage, ensure};

const TITLE: &str = "premiere";
const FOLDER: &str = "/films/premiere/";
const CANDIDATES: u32 = 1_000_000;
/// Short, so that half a minute holds the 60 positions that take two minutes at 2 s.
const SEGMENT_SECONDS: f64 = 0.5;

pub fn trace() -> Result<()> {
    heading("A recording leaks, and is traced to its playback session");
    if !ffmpeg::is_installed() {
        println!("  This needs ffmpeg, which is not installed, so it is skipped.");
        return Ok(());
    }
    // A stage of its own, since the act changes the policy.
    let stage = Stage::new(ANY_PORT)?;
    let file = |name: &str| folder_of(&stage.policy).join(name);
    let origin = file(MEDIA_FOLDER);

    let pictures = ["-f", "lavfi", "-i", "testsrc2=size=480x270:rate=16:duration=40"];
    encode(ffmpeg::command().args(pictures).args(["-preset", "ultrafast", "-qp", "0"]), &file("film.mp4"))?;
    let settings = Settings { segment_seconds: SEGMENT_SECONDS, ..Settings::default() };
    let segments = prepare::prepare(&file("film.mp4"), &origin.join(&FOLDER[1..]), settings, Progress::Shown)?;
    let policy = format!("{}\n[[route]]\npath = \"/films/*/\"\n{POLICY_LINES}\n", input::read_text(&stage.policy)?);
    files::replace(&stage.policy, policy, Access::Public)?;
    println!("  The origin holds {segments} segments of {SEGMENT_SECONDS} s, each as variant A and variant B.");

    let leaker = session(u32::from_be_bytes(catgate_control::random()?) % CANDIDATES);
    let token = stage.mint(|token| (token.sub, token.paths) = (Some(leaker.clone()), vec![FOLDER.into()]))?;
    let (mut recording, mut served) = (stage.get(Some(&token), &format!("{FOLDER}init.mp4"))?.body, String::new());
    for name in (0..segments).map(|number| format!("seg_{number}.m4s")) {
        let seen = stage.get(Some(&token), &format!("{FOLDER}{name}"))?;
        ensure(seen.status == 200, "a segment was refused")?;
        let is_a = std::fs::read(origin.join(&FOLDER[1..]).join("a").join(name)).is_ok_and(|a| a == seen.body);
        served.push(if is_a { 'A' } else { 'B' });
        recording.extend(seen.body);
    }
    files::create(&file("recording.mp4"), recording, Access::Public)?;
    println!("  `{leaker}` plays it through the edge, and records it.");

    let degrade = |source: &str, clip: &str| {
        let options = ["-ss", "6.8", "-t", "31", "-vf", "scale=320:180", "-preset", "veryfast", "-crf", "28"];
        encode(ffmpeg::command().args(ffmpeg::file_input(&file(source))?).args(options), &file(clip))
    };
    degrade("recording.mp4", "leak.mp4")?;
    println!("  31 s are cut from the middle, scaled from 270p to 180p, and encoded again with x264 at CRF 28.");

    let list = (0..CANDIDATES).fold(String::from("session,account\n"), |mut list, number| {
        let _ = writeln!(list, "{},account-{}", session(number), number / 3);
        list
    });
    files::create(&file("sessions.csv"), list, Access::Public)?;
    let (policy, candidates) =
        (Policy::load(&stage.policy)?, Candidates::from_list(&file("sessions.csv"), Progress::Shown)?);
    let title = Title::find(&policy, TITLE, None)?;
    let mut variants = Variants::in_origin(title.marked(), &origin, None)?;
    let mut trace = |clip: &str| {
        trace::trace(
            &title,
            Leak::in_video(&file(clip), &mut variants, None, Progress::Shown)?,
            &candidates,
            None,
            Progress::Shown,
        )
    };

    let report = trace("leak.mp4")?;
    let served = served.get(report.search.starts[0] as usize..).unwrap_or_default();
    let (right, length) =
        (served.chars().zip(report.pattern.chars()).filter(|(a, b)| a == b).count(), report.pattern.len());
    println!("    served  {served:.length$}\n    read    {}", report.pattern);
    println!("  {right} of {length} positions were read correctly. Among {} candidates:", report.search.candidates);
    report.accused.iter().for_each(|finding| println!("    {}", describe(finding, &report)));
    ensure(100 * right >= 95 * length, "too many positions were misread")?;
    ensure(report.accused.iter().map(|finding| &finding.session).eq([&leaker]), "the leaker alone should be named")?;

    degrade("film.mp4", "unmarked.mp4")?;
    ensure(trace("unmarked.mp4")?.accused.is_empty(), "an unmarked clip named somebody")?;
    println!("  The same cut of the unmarked film names nobody.");
    Ok(())
}

fn session(number: u32) -> String {
    format!("session-{number:06}")
}

fn encode(command: &mut std::process::Command, output: &Path) -> Result<()> {
    let output = std::path::absolute(output).map_err(|cause| Error::file("write", output, cause))?;
    ffmpeg::Process::start(command.args(["-c:v", "libx264"]).arg(output), "make a clip".into())?.finish()
}
