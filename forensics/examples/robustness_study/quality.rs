//! What the mark costs in quality, in bytes and in time.

use std::io::{BufRead, BufReader, Read};

use catgate_core::config::Variant;
use catgate_media::mark::{DEFAULT_STRENGTH, Marker};
use serde::{Deserialize, Serialize};

use crate::reel::{MARK_KEY, RATE, Reel, SIZE, SOURCE};
use crate::work::{Result, ffmpeg, kept, timed};

#[derive(Serialize, Deserialize)]
struct Quality {
    decibels: Vec<f64>,
    /// Of the unmarked encode, of A and of B.
    ssim: [f64; 3],
    /// Of the unmarked encode, and of the longer variant of each segment.
    bytes: [f64; 2],
    plain_seconds: f64,
}

pub fn table(reel: &Reel) -> Result<String> {
    let Quality { decibels, ssim, bytes, plain_seconds } = kept(&reel.folder.join("quality.json"), || measure(reel))?;
    let (least, most) = decibels.iter().fold((f64::MAX, 0.0_f64), |(least, most), &it| (least.min(it), most.max(it)));
    let (loss, growth) = (ssim[0] - ssim[1].min(ssim[2]), 100.0 * (bytes[1] / bytes[0] - 1.0));
    let cost = reel.costs.preparing / (2.0 * plain_seconds);
    let rows = [
        ("Luma PSNR before encoding", format!("{least:.1} to {most:.1} dB"), "≥ 46 dB", least >= 46.0),
        ("SSIM lost, against an unmarked encode", format!("{loss:.4}"), "≤ 0.005", loss <= 0.005),
        ("Size gained, with the padding that makes A and B equal", format!("{growth:.1}%"), "≤ 5%", growth <= 5.0),
        ("Marking and encoding, against two plain encodes", format!("{cost:.2}×"), "≤ 1.3×", cost <= 1.3),
    ];
    let lines = rows.map(|(what, measured, target, is_met)| {
        format!("| {what} | {measured} | {target}{} |\n", if is_met { "" } else { ", **missed**" })
    });
    Ok(format!("| What | Measured | Target |\n|---|--:|---|\n{}", lines.concat()))
}

fn measure(reel: &Reel) -> Result<Quality> {
    let encoder = reel.encoder("plain")?;
    let (_, plain_seconds) = timed(|| ffmpeg(&reel.folder, &[SOURCE.as_ref()], None, &encoder))?;
    let mut ssim = [0.0; 3];
    for (index, name) in ["plain/index.m3u8", "a.mp4", "b.mp4"].into_iter().enumerate() {
        let graph = format!("[0]settb=1/{RATE},setpts=N[coded];[1]setpts=N[source];[coded][source]ssim=stats_file=-");
        let frames = ffmpeg(&reel.folder, &[name.as_ref(), SOURCE.as_ref()], Some(&graph), "-f null -")?;
        let each: Vec<f64> =
            frames.split_whitespace().filter_map(|word| word.strip_prefix("All:")?.parse().ok()).collect();
        ssim[index] = each.iter().sum::<f64>() / each.len() as f64;
    }
    let mut bytes = [0.0; 2];
    for position in 0..reel.positions().len() {
        let length =
            |folder| reel.folder.join(format!("{folder}/seg_{position}.m4s")).metadata().map(|file| file.len());
        bytes[0] += length("plain")? as f64;
        bytes[1] += length("a")?.max(length("b")?) as f64;
    }
    Ok(Quality { decibels: decibels(reel, reel.group())?, ssim, bytes, plain_seconds })
}

/// Of the first frame of each position. A is as far from the source as B.
fn decibels(reel: &Reel, group: usize) -> Result<Vec<f64>> {
    let mut source = BufReader::new(std::fs::File::open(reel.folder.join(SOURCE))?);
    source.skip_until(b'\n')?;
    let (mut marker, mut luma) = (Marker::new(&MARK_KEY, SIZE.0, SIZE.1, DEFAULT_STRENGTH), vec![0; SIZE.0 * SIZE.1]);
    let frame_length = "FRAME\n".len() + luma.len() * 3 / 2;
    let each = |position: u64| {
        source.skip_until(b'\n')?;
        source.read_exact(&mut luma)?;
        source.seek_relative(((group - 1) * frame_length + luma.len() / 2) as i64)?;
        let mut marked = luma.clone();
        marker.apply(position, Variant::B, &mut marked);
        let squares: u64 = luma.iter().zip(&marked).map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
        Ok(10.0 * (255.0 * 255.0 * luma.len() as f64 / squares as f64).log10())
    };
    (0..reel.positions().len() as u64).map(each).collect()
}
