//! Reading a position from a segment's name.

use serde::{Deserialize, Serialize};

use crate::base::limits;
use crate::base::order::sort_few;
use crate::base::pattern::{Glob, NamePattern};
use crate::base::url::decode;
use crate::config::defaults::is_default;

const PLACEHOLDERS: [&str; 2] = ["{number}", "{time}"];

/// A template such as `seg_{number}.m4s`, `{time}/hd.ts` or `hd.ts?n={number}`. With no placeholder, the position is in
/// the segment's sidecar.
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
    /// The `unmarked` patterns that take in this whole template, and so give way to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub outranks: Vec<NamePattern>,
}

/// What a file of a marked title is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// A listed exception, which has no variants.
    Unmarked,
    Position(u64),
    /// A segment before the first position. Everyone gets A.
    LeadIn,
    /// A segment whose position is in its sidecar.
    Sidecar,
    /// Not listed, and so never served.
    Refused,
}

impl SegmentName {
    /// What is wrong with the template, if anything.
    pub fn check(&self) -> Result<(), String> {
        NamePattern::parse(&starred(&self.name)).and_then(|_| self.shape()).map_err(|_| {
            "expected a name such as `seg_{number}.m4s`, with at most one `{number}` or `{time}`".to_owned()
        })?;
        match around_placeholder(&self.name) {
            Some(_) if around_placeholder(NamePattern::split(&self.name).1).is_some() => {
                Err("an exception takes `*` in place of the number".into())
            }
            Some(_) if self.path().ends_with('/') => {
                Err("say which of the folder's files are segments, as in `{number}/*.ts`".into())
            }
            Some((before, after))
                if before.ends_with('*') || after.starts_with(|next: char| next == '*' || next.is_ascii_digit()) =>
            {
                Err("it is unclear where the number starts or ends: spell out the characters next to it".into())
            }
            _ => Ok(()),
        }
    }

    pub fn has_placeholder(&self) -> bool {
        around_placeholder(&self.name).is_some()
    }

    /// The template without its query and its exceptions.
    pub fn path(&self) -> &str {
        self.path_and_query().0
    }

    /// The template's path and exceptions, with `*` for the number.
    pub fn shape(&self) -> Result<NamePattern, String> {
        NamePattern::parse(&[&starred(self.path()), NamePattern::split(&self.name).1].concat())
    }

    /// Whether a path fits the template, whatever its query and however large its number.
    pub fn fits(&self, inside: &str) -> bool {
        self.shape().is_ok_and(|shape| shape.matches(inside))
            && self.numbered_name(inside).is_none_or(|(template, name)| self.numbers(template, name).next().is_some())
    }

    /// Also where a lenient origin could take the path for one that fits: in another case, or with `+5` for `5`.
    pub(crate) fn resembles(&self, inside: &str) -> bool {
        let loosely = |text: &str| text.to_lowercase().replace(['+', ' '], "");
        let name = loosely(self.path()) + NamePattern::split(&self.name).1;
        self.fits(inside) || Self { name, outranks: Vec::new(), ..*self }.fits(&loosely(inside))
    }

    /// `None` if the path and the query do not fit the template.
    pub(crate) fn read(&self, inside: &str, query: &str, position_seconds: Option<(u64, u64)>) -> Option<FileKind> {
        self.shape().ok().filter(|shape| shape.matches(inside))?;
        let parameters = self.parameters(query)?;
        let number = match (self.numbered_name(inside), parameters.first()) {
            (Some((template, name)), _) => self.number(template, name)?,
            (None, Some((template, parameter))) if self.has_placeholder() => {
                self.number(template, &decode(parameter))?
            }
            _ => return Some(FileKind::Sidecar),
        };
        Some(self.position(number, position_seconds).map_or(FileKind::LeadIn, FileKind::Position))
    }

    /// Each parameter of the template, with the first in `query` that fits it. The one with the number comes first.
    pub(crate) fn parameters<'q>(&self, query: &'q str) -> Option<Vec<(&str, &'q str)>> {
        let find = |template: &str| {
            let fits = |parameter: &str| match around_placeholder(template) {
                Some(_) => self.numbers(template, parameter).next().is_some(),
                None => Glob::new(template).matches(parameter),
            };
            // The limit bounds the search for the number, as it does in a path.
            query.split('&').find(|parameter| parameter.len() <= limits::PATH_BYTES && fits(&decode(parameter)))
        };
        let templates = self.path_and_query().1.split('&').filter(|template| !template.is_empty());
        let mut found: Vec<_> = templates.map(|template| Some((template, find(template)?))).collect::<Option<_>>()?;
        sort_few(&mut found, |(template, _)| around_placeholder(template).is_none());
        Some(found)
    }

    /// `None` before the first position.
    pub(crate) fn position(&self, number: i128, position_seconds: Option<(u64, u64)>) -> Option<u64> {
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

    fn path_and_query(&self) -> (&str, &str) {
        let main = NamePattern::split(&self.name).0;
        main.split_once('?').unwrap_or((main, ""))
    }

    /// The part of the template's path that has the number, and the file or folder in its place.
    fn numbered_name<'n>(&self, inside: &'n str) -> Option<(&str, &'n str)> {
        self.path().rsplit('/').zip(inside.rsplit('/')).find(|(template, _)| around_placeholder(template).is_some())
    }

    fn number(&self, template: &str, name: &str) -> Option<i128> {
        let mut numbers = self.numbers(template, name).filter_map(|digits| digits.parse::<i128>().ok());
        numbers.find(|number| u64::try_from(number.unsigned_abs()).is_ok())
    }

    /// Each run of digits that the placeholder could stand for, from the right.
    fn numbers<'n>(&self, template: &str, name: &'n str) -> impl Iterator<Item = &'n str> {
        let (before, after) = around_placeholder(template).unwrap_or_default();
        let (before, after, is_timed) = (Glob::new(before), Glob::new(after), self.is_timed());
        (0..name.len()).rev().filter_map(move |start| {
            let (head, rest) = name.split_at_checked(start)?;
            // Audio can start at a negative time.
            let unsigned = rest.strip_prefix('-').filter(|_| is_timed).unwrap_or(rest);
            let is_digit = |character: char| character.is_ascii_digit();
            (unsigned.starts_with(is_digit) && before.matches(head)).then_some(())?;
            let tail = unsigned.trim_start_matches(is_digit);
            rest.strip_suffix(tail).filter(|_| after.matches(tail))
        })
    }
}

fn around_placeholder(template: &str) -> Option<(&str, &str)> {
    PLACEHOLDERS.iter().find_map(|placeholder| template.split_once(placeholder))
}

fn starred(template: &str) -> String {
    around_placeholder(template).map_or_else(|| template.into(), |(before, after)| format!("{before}*{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use FileKind::{LeadIn, Position};

    fn template(name: &str, first: i64, step: u64) -> SegmentName {
        SegmentName { name: name.into(), first, step, timescale: Some(30_000), nearest: false, outranks: Vec::new() }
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
            ("n{number}/*.ts", 0, 1, "n3/n4/5.ts", Some(Position(4))),
            ("n{number}/*.ts", 0, 1, "n3/nx/5.ts", None),
            ("hd.ts?v=*&n={number}", 0, 1, "hd.ts?n=%37&v=a&n=8", Some(Position(7))),
            ("hd.ts?v=*&n={number}", 0, 1, "hd.ts?n=7", None),
            ("hd.ts?n={number}", 0, 1, "hd.ts?n=+7", None),
            ("s{number}.ts?m=*", 0, 1, "s2.ts?m=9", Some(Position(2))),
            ("c*-{number}.ts {except c1-*}", 0, 1, "c0-2.ts", Some(Position(2))),
            ("c*-{number}.ts {except c1-*}", 0, 1, "c1-2.ts", None),
        ] {
            let (file, query) = file.split_once('?').unwrap_or((file, ""));
            assert_eq!(template(name, first, step).check(), Ok(()));
            assert_eq!(template(name, first, step).read(file, query, None), kind, "{name} {file}");
        }
    }

    #[test]
    fn times_round_as_configured() {
        let floor = template("{time}.m4s", 0, 60_060);
        assert_eq!(floor.read("120119.m4s", "", None), Some(Position(1)));
        assert_eq!(SegmentName { nearest: true, ..floor.clone() }.read("120119.m4s", "", None), Some(Position(2)));
        // The vendor's positions last 4.004 s.
        assert_eq!(floor.read("240240.m4s", "", Some((4004, 1000))), Some(Position(2)));
    }

    #[test]
    fn unclear_templates_are_refused() {
        for name in [
            "*{number}.ts",
            "{number}*.ts",
            "{number}/",
            "a {except {number}}",
            "?n={number}",
            "{number}_{time}.ts",
            "seg_{n}.ts",
            "/seg_{number}.ts",
        ] {
            assert!(template(name, 0, 1).check().is_err(), "{name}");
        }
    }
}
