//! Reading a position from a segment's name.

use serde::{Deserialize, Serialize};

use super::FileKind;
use crate::bundle::is_default;
use crate::pattern::{Glob, NamePattern};

const PLACEHOLDERS: [&str; 2] = ["{number}", "{time}"];
/// The longest name that file systems take. It bounds the search for the number.
const LONGEST_NAME: usize = 255;

/// A template such as `seg_{number}.m4s`. With no placeholder, the position is in the segment's sidecar.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SegmentName {
    pub name: String,
    /// The number or time at which position 0 starts.
    #[serde(default, skip_serializing_if = "is_default")]
    pub first: i64,
    /// Numbers or ticks to a position.
    pub step: u64,
    /// Ticks to a second, which only a vendor's `wmsegduration` needs.
    #[serde(default, skip_serializing_if = "is_default")]
    pub timescale: Option<u64>,
    /// Round to the nearest position, for start times that jitter.
    #[serde(default, skip_serializing_if = "is_default")]
    pub nearest: bool,
}

impl SegmentName {
    /// What is wrong with the template, if anything.
    pub fn check(&self) -> Result<(), String> {
        self.shape().map_err(|_| {
            "expected a name such as `seg_{number}.m4s`, with at most one `{number}` or `{time}`".to_owned()
        })?;
        match self.around_placeholder() {
            Some((_, after)) if after.contains('/') => Err("the number must be in the file's own name".into()),
            Some((before, after))
                if before.ends_with('*') || after.starts_with(|next: char| next == '*' || next.is_ascii_digit()) =>
            {
                Err("it is unclear where the number starts or ends: spell out the characters next to it".into())
            }
            _ => Ok(()),
        }
    }

    /// A name that fits the template.
    pub fn example(&self) -> String {
        self.replace_placeholder("1").replace('*', "x")
    }

    pub fn has_placeholder(&self) -> bool {
        self.around_placeholder().is_some()
    }

    /// `None` if the path does not fit the template.
    pub(super) fn read(&self, inside: &str, position_seconds: Option<(u64, u64)>) -> Option<FileKind> {
        let file = inside.rsplit('/').next().filter(|file| file.len() <= LONGEST_NAME)?;
        self.shape().ok().filter(|shape| shape.matches(inside))?;
        let Some((before, after)) = self.around_placeholder() else { return Some(FileKind::Sidecar) };
        let (before, after) = (Glob::new(before.rsplit('/').next()?), Glob::new(after));
        let number = (0..file.len()).rev().find_map(|start| {
            let (head, rest) = file.split_at_checked(start)?;
            // Audio can start at a negative time.
            let unsigned = rest.strip_prefix('-').filter(|_| self.is_timed()).unwrap_or(rest);
            let tail = unsigned.trim_start_matches(|character: char| character.is_ascii_digit());
            let number = rest
                .strip_suffix(tail)?
                .parse::<i128>()
                .ok()
                .filter(|number| u64::try_from(number.unsigned_abs()).is_ok())?;
            (before.matches(head) && after.matches(tail)).then_some(number)
        })?;
        Some(self.position(number, position_seconds).map_or(FileKind::LeadIn, FileKind::Position))
    }

    /// `None` before the first position.
    pub(super) fn position(&self, number: i128, position_seconds: Option<(u64, u64)>) -> Option<u64> {
        let (step, scale) = match position_seconds.zip(self.timescale).filter(|_| self.is_timed()) {
            Some(((ticks, per_second), timescale)) => {
                (i128::from(ticks).checked_mul(timescale.into())?, per_second.into())
            }
            None => (self.step.into(), 1),
        };
        let elapsed = (number - i128::from(self.first)).checked_mul(scale)?.checked_add(if self.nearest {
            step / 2
        } else {
            0
        })?;
        elapsed.checked_div_euclid(step)?.try_into().ok()
    }

    pub fn is_timed(&self) -> bool {
        self.name.contains("{time}")
    }

    fn around_placeholder(&self) -> Option<(&str, &str)> {
        PLACEHOLDERS.iter().find_map(|placeholder| self.name.split_once(placeholder))
    }

    fn replace_placeholder(&self, with: &str) -> String {
        self.around_placeholder().map_or_else(|| self.name.clone(), |(before, after)| format!("{before}{with}{after}"))
    }

    fn shape(&self) -> Result<NamePattern, String> {
        NamePattern::parse(&self.replace_placeholder("*"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use FileKind::{LeadIn, Position};

    fn template(name: &str, first: i64, step: u64) -> SegmentName {
        SegmentName { name: name.into(), first, step, timescale: Some(30_000), nearest: false }
    }

    #[test]
    fn packagers_names_give_their_positions() {
        for (name, first, step, file, kind) in [
            ("720{number}.ts", 0, 1, "72012.ts", Some(Position(12))),
            ("chunk-stream*-{number}.m4s", 1, 1, "chunk-stream0-00008.m4s", Some(Position(7))),
            ("chunk-stream*-{number}.m4s", 1, 1, "init-stream0.m4s", None),
            ("video*/seg-{number}.m4s", 1, 1, "video1/seg-3.m4s", Some(Position(2))),
            ("video*/seg-{number}.m4s", 1, 1, "audio/seg-3.m4s", None),
            ("x-video=*-{time}.dash", 0, 60_060, "x-video=401000-180180.dash", Some(Position(3))),
            ("x-video=*-{time}.dash", 0, 60_060, "x-video=401000.dash", None),
            ("index_video_*_0_{number}.mp4", 0, 1, "index_video_1_0_178444.mp4", Some(Position(178_444))),
            ("seg_{number}.part*.m4s", 0, 1, "seg_9.part2.m4s", Some(Position(9))),
            ("s{time}.m4s", 0, 100, "s-1024.m4s", Some(LeadIn)),
            ("seg_{number}.m4s", 4, 1, "seg_3.m4s", Some(LeadIn)),
            ("seg_{number}.m4s", 0, 2, "seg_5.m4s", Some(Position(2))),
            ("seg_{number}.m4s", 0, 1, "seg_+5.m4s", None),
            ("seg_{number}.m4s", 0, 1, "seg_-5.m4s", None),
            ("seg_{number}.m4s", 0, 1, "seg_18446744073709551616.m4s", None),
        ] {
            assert_eq!(template(name, first, step).check(), Ok(()));
            assert_eq!(template(name, first, step).read(file, None), kind, "{name} {file}");
        }
    }

    #[test]
    fn times_round_as_configured() {
        let floor = template("{time}.m4s", 0, 60_060);
        assert_eq!(floor.read("120119.m4s", None), Some(Position(1)));
        assert_eq!(SegmentName { nearest: true, ..floor.clone() }.read("120119.m4s", None), Some(Position(2)));
        // The vendor's positions last 4.004 s.
        assert_eq!(floor.read("240240.m4s", Some((4004, 1000))), Some(Position(2)));
    }

    #[test]
    fn unclear_templates_are_refused() {
        for name in
            ["*{number}.ts", "{number}*.ts", "{number}/a.ts", "{number}_{time}.ts", "seg_{n}.ts", "/seg_{number}.ts"]
        {
            assert!(template(name, 0, 1).check().is_err(), "{name}");
        }
    }
}
