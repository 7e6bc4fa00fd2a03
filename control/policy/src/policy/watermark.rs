//! The `[route.watermark]` table.

use std::num::NonZeroU64;

use catgate_core::config::{self, Layout, SegmentName};
use catgate_core::pattern::NamePattern;
use catgate_core::text::quoted;
use catgate_core::watermark::DERIVATION_VERSION;

use super::compiler::Compiler;
use super::either::Either;
use super::overlap;
use super::settings::{Segment, Text, Watermark};
use crate::Result;

impl Compiler<'_> {
    pub fn watermark(&mut self, written: &Watermark) -> Result<config::Watermark> {
        let layout =
            |template: &Text| Layout::parse(template.get_ref()).map_err(|message| self.file.mistake(template, message));
        let (a, b) = (layout(&written.a)?, layout(&written.b)?);
        if a == b {
            return Err(self.file.mistake(&written.b, "A and B are the same file, so nobody could be traced"));
        }
        let named = |name: &String| Segment { name: name.clone(), ..Segment::default() };
        let segments = match written.segments.get_ref() {
            Either::Short(name) => vec![named(name)],
            Either::Long(list) => (list.iter())
                .map(|segment| match segment {
                    Either::Short(name) => named(name),
                    Either::Long(segment) => segment.clone(),
                })
                .collect(),
        };
        if segments.is_empty() {
            return Err(self.file.mistake(&written.segments, "the list is empty, so nothing would be marked"));
        }
        let mut segments: Vec<_> =
            segments.into_iter().map(|segment| self.segment(segment, written)).collect::<Result<_>>()?;
        for segment in segments.iter().filter(|segment| !overlap::has_names(segment)) {
            let message = format!("{} fits no name that the edge takes, so it marks nothing", quoted(&segment.name));
            self.warnings.push(self.file.mistake(&written.segments, message).to_line());
        }
        let unmarked = written.unmarked.iter().map(|text| self.unmarked(text, &mut segments)).collect::<Result<_>>()?;
        Ok(config::Watermark {
            v: DERIVATION_VERSION,
            unmarked,
            identity: written.identity.clone().unwrap_or_else(|| "sub".into()),
            bias: written.bias,
            keep_query: written.keep_query.clone(),
            segments,
            a,
            b,
        })
    }

    pub fn name_pattern(&self, text: &Text) -> Result<NamePattern> {
        NamePattern::parse(text.get_ref()).map_err(|message| self.file.mistake(text, message))
    }

    /// Settles which wins where the pattern and a template fit one name, and warns where that leaves a segment bare.
    fn unmarked(&mut self, text: &Text, segments: &mut [SegmentName]) -> Result<NamePattern> {
        let pattern = self.name_pattern(text)?;
        for segment in segments.iter_mut().filter(|segment| overlap::takes_in(&pattern, segment)) {
            if pattern.is_folder() {
                let message = format!("this also matches all of `{}`, so none of it would be marked", segment.name);
                return Err(self.file.mistake(text, message));
            }
            segment.outranks.push(pattern.clone());
        }
        // A folder is the usual way to set apart audio that is named as the video is. `*/` names no folder, though.
        if pattern.is_folder() && pattern.main().contains(|character| !"*/".contains(character)) {
            return Ok(pattern);
        }
        for segment in segments.iter() {
            let Some(name) = overlap::bare_name(&pattern, segment, segments) else { continue };
            let [marked, unmarked] = overlap::ways_apart(&pattern, segment);
            let message = format!(
                "a name such as {} fits both the segments `{}` and the unmarked `{}`, and goes out unmarked. \
                 If it is video, write the pattern as `{marked}`. If it is not, write the template as `{unmarked}`",
                quoted(&name),
                segment.name,
                pattern.as_str(),
            );
            self.warnings.push(self.file.mistake(text, message).to_line());
        }
        Ok(pattern)
    }

    fn segment(&self, segment: Segment, watermark: &Watermark) -> Result<SegmentName> {
        let mistake = |message: &str| self.file.mistake(&watermark.segments, format!("`{}`: {message}", segment.name));
        let mut compiled = SegmentName {
            name: segment.name.clone(),
            first: segment.first.unwrap_or_default(),
            step: segment.step.map_or(1, NonZeroU64::get),
            timescale: segment.timescale.map(NonZeroU64::get),
            nearest: segment.nearest,
            outranks: Vec::new(),
        };
        if !compiled.is_timed() {
            compiled.first = segment.first.unwrap_or(watermark.first_number);
        }
        compiled.check().map_err(|message| mistake(&message))?;
        match (compiled.has_placeholder(), watermark.sidecar) {
            (false, false) => {
                Err(mistake("it gives no position").help("put `{number}` or `{time}` in it, or set `sidecar = true`"))
            }
            (true, true) => Err(mistake("with `sidecar = true`, positions do not come from names")
                .help("use `*` in place of the number")),
            _ if compiled.is_timed() && segment.step.is_none() => Err(mistake("a time needs the length of a position")
                .help(r#"give it in ticks: segments = [{ name = "…", step = 60060 }]"#)),
            _ => Ok(compiled),
        }
    }
}
