//! Writing a document out with some of its bytes replaced, and the ways in which that can fail.

use std::ops::Range;

use crate::base::limits;

/// Why a document was not edited.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// No player would take it for a document that names files.
    Unrecognised,
    /// It is damaged or tangled, for this reason.
    Uneditable(&'static str),
    /// Its content encoding cannot be undone, for this reason, so nothing is known of it.
    Undecodable(&'static str),
    TooLarge,
    /// The token's cap leaves no picture.
    NothingLeft,
}

/// Copies a source, in order. Until something is replaced it copies nothing.
pub(super) struct Splice<'a> {
    source: &'a [u8],
    copied: usize,
    output: Vec<u8>,
    is_changed: bool,
}

impl<'a> Splice<'a> {
    pub fn new(source: &'a [u8]) -> Self {
        Self::onto(Vec::new(), source)
    }

    /// For a source that comes in pieces: `output` is what became of those before.
    pub fn onto(output: Vec<u8>, source: &'a [u8]) -> Self {
        Self { source, copied: 0, output, is_changed: false }
    }

    /// A range that starts inside an earlier one has gone with it.
    pub fn replace(&mut self, range: Range<usize>, with: &[u8]) -> Result<(), Fault> {
        let Some(kept) = self.source.get(self.copied..range.start) else { return Ok(()) };
        if self.output.capacity() == 0 {
            self.output.reserve_exact(with_room(self.source.len()));
        }
        self.output.extend_from_slice(kept);
        self.output.extend_from_slice(with);
        (self.copied, self.is_changed) = (range.end, true);
        if self.output.len() > limits::EDITED_MANIFEST_BYTES { Err(Fault::TooLarge) } else { Ok(()) }
    }

    /// All of the output, and whether anything in this source was replaced.
    pub fn into_output(mut self) -> (Vec<u8>, bool) {
        self.output.extend_from_slice(self.source.get(self.copied..).unwrap_or_default());
        (self.output, self.is_changed)
    }

    /// `None` where nothing was replaced.
    pub fn finish(self) -> Option<Vec<u8>> {
        self.is_changed.then(|| self.into_output().0)
    }
}

/// Replacements that were found in any order.
#[derive(Default)]
pub(super) struct Edits(Vec<(Range<usize>, String)>);

impl Edits {
    pub fn replace(&mut self, range: Range<usize>, with: String) {
        self.0.push((range, with));
    }

    pub fn remove(&mut self, range: Range<usize>) {
        self.replace(range, String::new());
    }

    pub fn apply(mut self, source: &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        // A removal swallows the edits inside it.
        self.0.sort_unstable_by_key(|(range, _)| (range.start, std::cmp::Reverse(range.end)));
        let mut splice = Splice::new(source);
        self.0.into_iter().try_for_each(|(range, with)| splice.replace(range, with.as_bytes()))?;
        Ok(splice.finish())
    }
}

/// Enough for a document of this size and a few tokens, so that the output seldom has to move.
pub(super) fn with_room(bytes: usize) -> usize {
    bytes + limits::TOKEN_CHARS
}

/// Where `part`, which was cut from `whole`, lies in it.
pub(super) fn range_in(whole: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr().saturating_sub(whole.as_ptr().addr());
    start..start + part.len()
}
