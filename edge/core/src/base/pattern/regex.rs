//! Regular expressions under a cost cap.

use std::cell::Cell;

use crate::base::limits;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::quoted;

/// Compiling takes about as long as searching this many bytes.
const COMPILING_AS_INPUT: usize = 4;
/// Enough for a pattern without counted repeats.
const COMPILED_BYTES_PER_CHARACTER: usize = 24;
/// Tracking this many groups takes as long again as the search.
const GROUPS_PER_SEARCH: usize = 6;

/// What is left of [`limits::REQUEST_WORK`], which all of a request's tokens share.
pub(crate) struct Work {
    left: Cell<usize>,
    /// The first token that matches anything is held only to its own limits.
    is_binding: Cell<bool>,
}

impl Default for Work {
    fn default() -> Self {
        Self { left: Cell::new(limits::REQUEST_WORK), is_binding: Cell::new(false) }
    }
}

impl Work {
    pub fn spend(&self, size: usize, input_bytes: usize) -> Result<(), Refusal> {
        let cost = size.saturating_mul(input_bytes);
        if self.is_binding.get() && cost > self.left.get() {
            return Err(Reason::TooLarge.because("matching the request's tokens costs too much"));
        }
        self.left.set(self.left.get().saturating_sub(cost));
        Ok(())
    }

    pub fn end_token(&self) {
        self.is_binding.set(self.left.get() < limits::REQUEST_WORK);
    }
}

/// The share of the cost cap that each of a token's regular expressions may use.
#[derive(Clone, Copy, Debug)]
pub struct RegexBudget(usize);

impl RegexBudget {
    pub fn shared_by(regexes: usize) -> Result<Self, Refusal> {
        if regexes > limits::REGEXES {
            return Err(
                Reason::TooLarge.because(format!("{regexes} regular expressions; the limit is {}", limits::REGEXES))
            );
        }
        Ok(Self(limits::REGEX_WORK / regexes.max(1)))
    }

    /// Compiles `pattern` for a search of `input_bytes`.
    pub fn compile(self, pattern: &str, input_bytes: usize) -> Result<regex_lite::Regex, Refusal> {
        self.compile_from(&Work::default(), pattern, input_bytes, false)
    }

    /// Also pays for the search out of `work`.
    pub(crate) fn compile_from(
        self,
        work: &Work,
        pattern: &str,
        input_bytes: usize,
        wants_groups: bool,
    ) -> Result<regex_lite::Regex, Refusal> {
        let too_large =
            |fault: &str| Reason::TooLarge.because(format!("the regular expression {} {fault}", quoted(pattern)));
        if pattern.len() > limits::PATTERN_CHARS {
            return Err(too_large(&format!("is longer than {} characters", limits::PATTERN_CHARS)));
        }
        // The crate does not tell a compiled size, so this finds a limit that it fits under.
        let most = limits::REGEX_BYTES.min(self.0 / input_bytes.max(1));
        let mut size = most.min((pattern.len() + 16) * COMPILED_BYTES_PER_CHARACTER);
        let regex = loop {
            work.spend(size, COMPILING_AS_INPUT)?;
            let built =
                regex_lite::RegexBuilder::new(pattern).nest_limit(2 * limits::NESTING as u32).size_limit(size).build();
            // The crate's error has no kind to match on. A test pins this wording.
            match built.map_err(|error| error.to_string()) {
                Ok(regex) => break regex,
                Err(cause) if cause.contains("size limit") && size < most => size = most.min(2 * size),
                Err(cause) if cause.contains("size limit") || cause.contains("nest") => {
                    return Err(too_large(&format!("costs too much to run on {input_bytes} bytes")));
                }
                Err(cause) => {
                    let detail = format!("the regular expression {} does not compile: {cause}", quoted(pattern));
                    return Err(Reason::UnsupportedClaim.because(detail));
                }
            }
        };
        if regex.captures_len() > limits::REGEX_GROUPS + 1 {
            return Err(too_large(&format!("has more than {} groups", limits::REGEX_GROUPS)));
        }
        let searches = 1 + if wants_groups { regex.captures_len() / GROUPS_PER_SEARCH } else { 0 };
        work.spend(size * searches, input_bytes).map(|()| regex)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn costly_and_broken_expressions_have_their_own_reasons() {
        let reason =
            |pattern: &str, input| RegexBudget::shared_by(1).unwrap().compile(pattern, input).err().map(|e| e.reason);
        assert_eq!(reason("(a{100}){100}", 10), Some(Reason::TooLarge));
        assert_eq!(reason(&format!("{}a{}", "(?:".repeat(99), ")".repeat(99)), 10), Some(Reason::TooLarge));
        assert_eq!(reason(&"(a)".repeat(17), 10), Some(Reason::TooLarge));
        assert_eq!(reason("a{1000}", 100), None);
        assert_eq!(reason("a{1000}", 8000), Some(Reason::TooLarge));
        assert_eq!(reason("(?=a)", 10), Some(Reason::UnsupportedClaim));
    }
}
