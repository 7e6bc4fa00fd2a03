//! The first acts: a good token, bad ones, and a key rotation.

use std::process::{Command, Stdio};

use anstream::println;
use catgate_control::keys::Key;
use catgate_control::mint::parse_network;
use catgate_control::policy::PolicyFile;
use catgate_control::time::{self, DAY};
use catgate_control::{Error, Result};
use catgate_core::config::Algorithm;
use catgate_core::text::{from_base64, to_base64};

use crate::print::heading;
use crate::sample::{FILES, MASTER, TITLE};
use crate::stage::{DEVICE, OTHER_TITLE, Stage, ensure};

pub fn playback(stage: &Stage) -> Result<()> {
    heading("A viewer streams a title, with an ES256 token for that title, network and device");
    let home = parse_network("127.0.0.0/8")?;
    let token = stage.mint(|token| (token.networks, token.user_agents) = (vec![home], vec![DEVICE.into()]))?;
    let mut last_line = String::new();
    for (name, bytes) in FILES {
        let seen = stage.expect(&format!("{TITLE}{name}"), Some(&token), name, "ok")?;
        ensure(seen.body == *bytes, "the bytes differ from the origin's")?;
        last_line = seen.line;
    }
    match count_frames(&stage.url(Some(&token), MASTER))? {
        Some(frames) => println!("  ffmpeg played it through the edge too, and decoded {frames} frames."),
        None => println!("  ffmpeg is not installed, so no frames were decoded."),
    }
    println!("  Each request leaves one log line, with no token in it:\n  {last_line}");
    Ok(())
}

pub fn refusals(stage: &Stage) -> Result<()> {
    heading("Bad tokens are refused, each with its reason");
    let good = stage.mint(|_| {})?;
    let (elsewhere, other_title) = (parse_network("203.0.113.0/24")?, format!("{OTHER_TITLE}{MASTER}"));
    stage.expect("no token", None, MASTER, "no_token")?;
    for (label, token, file, reason) in [
        (
            "expired",
            stage.mint(|token| (token.iat, token.exp) = (token.iat - 552, Some(token.iat - 252)))?,
            MASTER,
            "expired",
        ),
        ("tampered with, to name another title", retitle(&good), &other_title, "bad_signature"),
        ("used for another title", good, &other_title, "path"),
        ("issued to another network", stage.mint(|token| token.networks = vec![elsewhere])?, MASTER, "ip"),
        (
            "issued to another device",
            stage.mint(|token| token.user_agents = vec!["OtherPlayer/1.0".into()])?,
            MASTER,
            "user_agent",
        ),
        (
            "issued for another CDN (CWT)",
            stage.mint(|token| token.cdn = vec!["other-cdn".into()])?,
            MASTER,
            "wrong_audience",
        ),
        (
            "issued for another CDN (JWS)",
            stage.mint(|token| {
                (token.encoding, token.cdn) = (catgate_core::token::Encoding::Jws, vec!["other-cdn".into()])
            })?,
            MASTER,
            "wrong_cdn",
        ),
    ] {
        stage.expect(label, Some(&token), file, reason)?;
    }
    Ok(())
}

pub fn rotation(stage: &Stage) -> Result<()> {
    heading("The signing key rotates in mid-stream, and no viewer is dropped");
    let now = time::now();
    let lasting = || stage.mint(|token| token.exp = Some(now + 2 * DAY - 60));
    let old = lasting()?;
    stage.expect("first viewer, old key", Some(&old), "seg_0.m4s", "ok")?;

    let key = Key { nbf: Some(now), ..Key::generate("", Algorithm::Es256)? };
    let rotation = PolicyFile::read(&stage.policy)?.key_ring(None)?.rotate(key, DAY, now)?;
    println!("  {} now signs, and the old key has 24 hours left.", rotation.kid);
    let new = lasting()?;
    stage.expect("first viewer, old key", Some(&old), "seg_1.m4s", "ok")?;
    let seen = stage.expect("second viewer, new key", Some(&new), "seg_0.m4s", "ok")?;
    ensure(seen.record["kid"] == rotation.kid.as_str(), "the new key did not sign")?;

    println!("  The clock moves on 24 hours, with nothing more published.");
    stage.simulator.set_clock(Some(now + DAY));
    stage.expect("a token kept from the old key", Some(&old), "seg_2.m4s", "unknown_key")?;
    stage.expect("second viewer, new key", Some(&new), "seg_1.m4s", "ok")?;
    stage.simulator.set_clock(None);
    Ok(())
}

/// Swaps the title inside the signed claims, as a pirate would.
fn retitle(token: &str) -> String {
    let mut bytes = from_base64(token).unwrap_or_default();
    if let Some(start) = bytes.windows(TITLE.len()).position(|window| window == TITLE.as_bytes()) {
        bytes.splice(start..start + TITLE.len(), OTHER_TITLE.bytes());
    }
    to_base64(bytes)
}

/// `None` where there is no ffmpeg.
fn count_frames(url: &str) -> Result<Option<usize>> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-user_agent", DEVICE, "-i", url, "-map", "0:v", "-f", "framecrc", "-"]);
    match ffmpeg.env_remove("http_proxy").stdin(Stdio::null()).output() {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(cause) => Err(Error::new(format!("cannot run ffmpeg: {cause}"))),
        Ok(output) => {
            let frames = String::from_utf8_lossy(&output.stdout).lines().filter(|line| !line.starts_with('#')).count();
            ensure(output.status.success() && frames > 0, "ffmpeg could not play the title")?;
            Ok(Some(frames))
        }
    }
}
