//! Header lines, kept in two buffers so that a line costs no allocation of its own.

use std::ops::Range;

use super::text::lossy;

/// Header lines in order, with names in lower case.
#[derive(Clone, Default)]
pub struct Headers {
    names: String,
    values: Vec<u8>,
    lines: Vec<(Range<usize>, Range<usize>)>,
}

impl Headers {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&str, &[u8])> {
        self.lines.iter().map(|(name, value)| (self.names.get(name.clone()).unwrap_or_default(), self.value(value)))
    }

    /// Each line of one header.
    pub fn lines(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.lines.iter().filter(move |(span, _)| is_named(&self.names, span, name)).map(|(_, value)| self.value(value))
    }

    /// One header's lines joined with `", "`, as RFC 9110 combines them.
    pub fn joined(&self, name: &str) -> Option<Vec<u8>> {
        let mut joined: Option<Vec<u8>> = None;
        for line in self.lines(name) {
            match &mut joined {
                Some(joined) => joined.extend([b", ", line].concat()),
                None => joined = Some(line.into()),
            }
        }
        joined
    }

    pub fn text(&self, name: &str) -> Option<String> {
        Some(String::from_utf8(self.joined(name)?).unwrap_or_else(|error| lossy(error.as_bytes()).into_owned()))
    }

    pub fn append(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.push(name, value.as_ref());
    }

    pub fn set(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.remove(name);
        self.push(name, value.as_ref());
    }

    pub fn remove(&mut self, name: &str) {
        self.lines.retain(|(span, _)| !is_named(&self.names, span, name));
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.lines.retain(|(name, _)| self.names.get(name.clone()).is_some_and(&keep));
    }

    fn push(&mut self, name: &str, value: &[u8]) {
        if self.lines.capacity() == 0 {
            // Room for most messages.
            (self.names, self.values, self.lines) =
                (String::with_capacity(224), Vec::with_capacity(480), Vec::with_capacity(12));
        }
        let starts = (self.names.len(), self.values.len());
        self.names.push_str(name);
        self.names.get_mut(starts.0..).into_iter().for_each(str::make_ascii_lowercase);
        self.values.extend_from_slice(value);
        self.lines.push((starts.0..self.names.len(), starts.1..self.values.len()));
    }

    fn value(&self, span: &Range<usize>) -> &[u8] {
        self.values.get(span.clone()).unwrap_or_default()
    }
}

#[inline(always)]
fn is_named(names: &str, span: &Range<usize>, name: &str) -> bool {
    span.end - span.start == name.len() && names.get(span.clone()).is_some_and(|ours| ours.eq_ignore_ascii_case(name))
}

impl<N: AsRef<str>, V: AsRef<[u8]>> FromIterator<(N, V)> for Headers {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(lines: I) -> Self {
        let mut headers = Self::default();
        lines.into_iter().for_each(|(name, value)| headers.push(name.as_ref(), value.as_ref()));
        headers
    }
}

impl PartialEq for Headers {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Headers {}

/// The buffers still hold removed lines, which must not show.
impl std::fmt::Debug for Headers {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_list().entries(self.iter().map(|(name, value)| (name, lossy(value)))).finish()
    }
}
