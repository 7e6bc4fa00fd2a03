//! What a regular expression can match, worked out from its syntax.

use std::cell::Cell;
use std::collections::BTreeSet;

use catgate_core::pattern::PathPattern;
use catgate_core::url::NormalPath;
use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

use super::outline::ANY;

/// More than an expression of the longest length can list, so that only multiplying alternatives passes it.
const MOST_STEMS: usize = 2048;
/// A class is spelt out only while there are few stems.
const MOST_STEMS_FROM_A_CLASS: usize = 64;
const MOST_REPEATS_SPELT_OUT: u32 = 4;
/// Nested repeats can multiply the steps of a walk without end.
const MOST_STEPS: usize = 100_000;

pub(super) struct Expression(Hir);

impl Expression {
    /// One that cannot be read is taken to match every path.
    pub fn parse(pattern: &str) -> Self {
        let mut parser = regex_syntax::ParserBuilder::new().unicode(false).utf8(false).build();
        Self(parser.parse(pattern).unwrap_or_else(|_| Hir::empty()))
    }

    /// Prefixes that together cover all that it matches, each with whether the path must end there.
    pub fn prefixes(&self) -> Vec<(PathPattern, bool)> {
        let start = Stem { text: String::new(), state: State::Growing };
        grow(&self.0, [start].into()).iter().filter_map(Stem::prefix).collect()
    }

    /// Whether it matches some spelling of a decoded path in which [`ANY`] may stand. A last name that is only that
    /// stands for anything below its folder.
    pub fn can_match(&self, sample: &str) -> bool {
        let spellings = Spellings::of(sample);
        !spellings.walk(&self.0, [0].into()).is_empty()
    }
}

/// How some of the matching paths start, escaped, with `*` for any run of characters in a name.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Stem {
    text: String,
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum State {
    Growing,
    /// What follows is not known.
    Cut,
    /// Nothing follows.
    Ended,
}

impl Stem {
    fn with(mut self, byte: u8) -> Option<Self> {
        match (self.state, byte) {
            (State::Ended, _) => return None,
            (State::Cut, _) => {}
            // The star may have taken half of an escape, so the rest of its name says nothing certain.
            (State::Growing, _) if byte != b'/' && self.text.ends_with('*') => {}
            (State::Growing, b'*') => self.text.push_str("%2A"),
            (State::Growing, b'!'..=b'~') => self.text.push(byte.into()),
            // A normal path has any other byte escaped.
            (State::Growing, _) => return None,
        }
        Some(self)
    }

    /// After anything that `hir` could match, any number of times.
    fn blurred(mut self, hir: &Hir) -> Self {
        match self.state {
            State::Growing if has_slash(hir) => self.state = State::Cut,
            State::Growing if !self.text.ends_with('*') => self.text.push('*'),
            _ => {}
        }
        self
    }

    fn prefix(&self) -> Option<(PathPattern, bool)> {
        let text = self.text.trim_start_matches('*');
        let text = if text.is_empty() { "/" } else { text };
        if let Some(file) = PathPattern::parse(text).ok().filter(|_| self.state == State::Ended) {
            return Some((file, !text.ends_with('/')));
        }
        // It may stop in the middle of an escape.
        let mut starts = (1..=text.len()).rev().map(|length| &text[..length]);
        let open = |start: &str| format!("{start}{}", if start.ends_with(['/', '*']) { "" } else { "*" });
        starts.find_map(|start| Some((PathPattern::parse(&open(start)).ok()?, false)))
    }
}

fn grow(hir: &Hir, stems: BTreeSet<Stem>) -> BTreeSet<Stem> {
    let blur = |stems: BTreeSet<Stem>| stems.into_iter().map(|stem| stem.blurred(hir)).collect();
    let grown: BTreeSet<_> = match hir.kind() {
        HirKind::Look(Look::End | Look::EndLF | Look::EndCRLF) => {
            let ended = |state| if state == State::Growing { State::Ended } else { state };
            stems.iter().map(|stem| Stem { text: stem.text.clone(), state: ended(stem.state) }).collect()
        }
        HirKind::Empty | HirKind::Look(_) => return stems,
        HirKind::Capture(group) => return grow(&group.sub, stems),
        HirKind::Concat(parts) => return parts.iter().fold(stems, |stems, part| grow(part, stems)),
        HirKind::Literal(text) => {
            let with_text = |stem| text.0.iter().try_fold(stem, |stem: Stem, &byte| stem.with(byte));
            return stems.into_iter().filter_map(with_text).collect();
        }
        HirKind::Class(class) => {
            let bytes: Vec<_> = (b'!'..=b'~').filter(|&byte| holds(class, byte)).collect();
            if bytes.len() * stems.len() > MOST_STEMS_FROM_A_CLASS {
                return blur(stems);
            }
            stems.iter().flat_map(|stem| bytes.iter().filter_map(|&byte| stem.clone().with(byte))).collect()
        }
        HirKind::Alternation(options) => {
            let mut all = BTreeSet::new();
            for option in options {
                all.extend(grow(option, stems.clone()));
                if all.len() > MOST_STEMS {
                    break;
                }
            }
            all
        }
        HirKind::Repetition(Repetition { min, max: Some(max @ ..=MOST_REPEATS_SPELT_OUT), sub, .. }) => {
            let required = (0..*min).fold(stems.clone(), |stems, _| grow(sub, stems));
            let counts = std::iter::successors(Some((*min, required)), |(count, stems)| {
                (count < max).then(|| (count + 1, grow(sub, stems.clone())))
            });
            counts.flat_map(|(_, stems)| stems).collect()
        }
        HirKind::Repetition(Repetition { min: 0, .. }) => return blur(stems),
        HirKind::Repetition(Repetition { sub, .. }) => return blur(grow(sub, stems)),
    };
    if grown.len() > MOST_STEMS { blur(stems) } else { grown }
}

fn has_slash(hir: &Hir) -> bool {
    match hir.kind() {
        HirKind::Literal(text) => text.0.contains(&b'/'),
        HirKind::Class(class) => holds(class, b'/'),
        kind => kind.subs().iter().any(has_slash),
    }
}

fn holds(class: &Class, byte: u8) -> bool {
    match class {
        Class::Bytes(class) => class.iter().any(|range| (range.start()..=range.end()).contains(&byte)),
        Class::Unicode(class) => class.iter().any(|range| (range.start()..=range.end()).contains(&char::from(byte))),
    }
}

/// Every spelling of a sample in normal form, as a graph that is walked from node 0 to the last.
struct Spellings {
    /// For each node, the bytes that lead on from it, and to where.
    nodes: Vec<Vec<(u8, usize)>>,
    steps_left: Cell<usize>,
}

impl Spellings {
    fn of(sample: &str) -> Self {
        let mut nodes = vec![Vec::new()];
        for (offset, byte) in sample.bytes().enumerate() {
            let here = nodes.len() - 1;
            if ANY.as_bytes() == [byte] {
                let is_rest = offset + 1 == sample.len() && sample[..offset].ends_with('/');
                nodes[here].extend((b'!'..=b'~').filter(|&any| is_rest || any != b'/').map(|any| (any, here)));
                continue;
            }
            let is_never_escaped = byte.is_ascii_alphanumeric() || b"-._~/".contains(&byte);
            let spelling = if is_never_escaped { vec![byte] } else { format!("%{byte:02X}").into_bytes() };
            if NormalPath::EITHER_SPELLING.as_bytes().contains(&byte) {
                nodes[here].push((byte, here + spelling.len()));
            }
            for (node, byte) in (here..).zip(spelling) {
                nodes[node].push((byte, node + 1));
                nodes.push(Vec::new());
            }
        }
        Self { nodes, steps_left: Cell::new(MOST_STEPS) }
    }

    /// The nodes at which a match of `hir` can end, if it starts at one of `from`. Out of steps, it finds none.
    fn walk(&self, hir: &Hir, from: BTreeSet<usize>) -> BTreeSet<usize> {
        let Some(left) = self.steps_left.get().checked_sub(1).filter(|_| !from.is_empty()) else {
            return BTreeSet::new();
        };
        self.steps_left.set(left);
        match hir.kind() {
            HirKind::Look(Look::Start | Look::StartLF | Look::StartCRLF) => &from & &[0].into(),
            HirKind::Look(Look::End | Look::EndLF | Look::EndCRLF) => &from & &[self.nodes.len() - 1].into(),
            HirKind::Empty | HirKind::Look(_) => from,
            HirKind::Literal(text) => text.0.iter().fold(from, |from, &wanted| self.step(&from, |byte| byte == wanted)),
            HirKind::Class(class) => self.step(&from, |byte| holds(class, byte)),
            HirKind::Capture(group) => self.walk(&group.sub, from),
            HirKind::Concat(parts) => parts.iter().fold(from, |from, part| self.walk(part, from)),
            HirKind::Alternation(options) => {
                options.iter().flat_map(|option| self.walk(option, from.clone())).collect()
            }
            HirKind::Repetition(Repetition { min, max, sub, .. }) => {
                let mut reached = (0..*min).fold(from, |from, _| self.walk(sub, from));
                let mut newest = reached.clone();
                for _ in *min..max.unwrap_or(u32::MAX) {
                    newest = &self.walk(sub, newest) - &reached;
                    if newest.is_empty() {
                        break;
                    }
                    reached.extend(&newest);
                }
                reached
            }
        }
    }

    fn step(&self, from: &BTreeSet<usize>, accepts: impl Fn(u8) -> bool) -> BTreeSet<usize> {
        from.iter().flat_map(|&node| &self.nodes[node]).filter(|(byte, _)| accepts(*byte)).map(|&(_, to)| to).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expression_is_covered_by_prefixes() {
        for (pattern, prefixes) in [
            ("^/vod/(film|news)/.*", "/vod/film/ /vod/news/"),
            ("^/vod/film(/|$)", "/vod/film /vod/film/"),
            ("^/vod/film", "/vod/film*"),
            ("^/vod/ep[12]/", "/vod/ep1/ /vod/ep2/"),
            ("^/[^/]+/films?/", "/*/film/ /*/films/"),
            ("^/vod/a%2[89]b/|/x%2.*", "/vod/a%28b/ /vod/a%29b/ /x*"),
            (r"^/vod/a\*/", "/vod/a%2A/"),
            ("^.*/film/", "/"),
            ("^vod/", ""),
        ] {
            let found = Expression::parse(pattern).prefixes();
            let found: Vec<_> = found.iter().map(|(prefix, _)| prefix.as_str()).collect();
            assert_eq!(found.join(" "), prefixes, "{pattern}");
        }
    }

    #[test]
    fn a_sample_is_matched_in_any_spelling() {
        for (pattern, sample, matches) in [
            ("^/vod/[a-f]+/", "/vod/dead/\0", true),
            ("^/vod/[a-f]+/", "/vod/film/\0", false),
            (r"^/vod/.*/hd/.*\.m4s$", "/vod/film/\0", true),
            (r"^/v/\(1%29%20%C3%A9/", "/v/(1) é/\0", true),
            ("^/[0-9]+/film/", "/\0/film/\0", true),
            ("^/a/b$", "/a/bc", false),
        ] {
            assert_eq!(Expression::parse(pattern).can_match(sample), matches, "{pattern} {sample}");
        }
    }
}
