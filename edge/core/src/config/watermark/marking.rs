//! How a route is marked, and what that makes of each of its files.

use serde::{Deserialize, Serialize};

use super::layout::Layout;
use super::segment::{FileKind, SegmentName};
use super::variant::{Bias, Variant};
use crate::base::pattern::{NamePattern, PathPattern};
use crate::config::defaults::is_default;

/// No real segment lies below more folders than this, and a viewer cannot put any above one.
const DEEPEST_SEGMENT: usize = 32;

/// How a route is marked.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Watermark {
    /// The version of the derivation.
    pub v: u32,
    pub segments: Vec<SegmentName>,
    pub unmarked: Vec<NamePattern>,
    pub a: Layout,
    pub b: Layout,
    /// The claim that names the viewer.
    pub identity: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub bias: Bias,
    /// The query parameters that a marked segment keeps on its way to the origin.
    #[serde(default, skip_serializing_if = "is_default")]
    pub keep_query: Vec<String>,
}

impl Watermark {
    /// `inside` is the decoded path below the title's folder.
    pub fn classify(&self, inside: &str) -> FileKind {
        self.classify_with(inside, "", None).0
    }

    /// Also gives the template that fits. `position_seconds` is a vendor's length of one position, as a fraction.
    pub(crate) fn classify_with(
        &self,
        inside: &str,
        query: &str,
        position_seconds: Option<(u64, u64)>,
    ) -> (FileKind, Option<&SegmentName>) {
        // Some origins serve `seg_1.m4s/x.m3u8` as `seg_1.m4s`.
        let folders = inside.match_indices('/').filter_map(|(index, _)| inside.get(..index));
        let mut dotted = folders.filter(|folder| folder.contains('.')).take(DEEPEST_SEGMENT);
        if dotted.any(|folder| self.segments.iter().any(|segment| segment.resembles(folder))) {
            return (FileKind::Refused, None);
        }
        // Exceptions first: audio segments are often named just as video segments are.
        let gives_way = |pattern: &NamePattern| {
            self.segments.iter().any(|segment| segment.outranks.contains(pattern) && segment.resembles(inside))
        };
        if self.unmarked.iter().any(|pattern| pattern.matches(inside) && !gives_way(pattern)) {
            return (FileKind::Unmarked, None);
        }
        let mut segments = self.segments.iter();
        let read = segments.find_map(|segment| Some((segment.read(inside, query, position_seconds)?, Some(segment))));
        read.unwrap_or((FileKind::Refused, None))
    }

    /// The position of the segment with this number or time in its name, by the first template that has one.
    pub fn position_of_number(&self, number: u64) -> Option<u64> {
        self.segments.iter().find(|segment| segment.has_placeholder())?.position(number.into(), None)
    }

    /// Where the origin keeps one variant of the file at `path`, on the route `route`.
    pub fn variant_path(&self, variant: Variant, route: &PathPattern, path: &str) -> String {
        if variant == Variant::A { &self.a } else { &self.b }.apply(route, path)
    }
}
