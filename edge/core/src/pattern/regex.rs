//! Regular expressions under a cost cap.

use crate::limits;
use crate::reason::{Reason, Refusal};
use crate::text::quoted;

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
        let too_large =
            |fault: &str| Reason::TooLarge.because(format!("the regular expression {} {fault}", quoted(pattern)));
        if pattern.len() > limits::PATTERN_CHARS {
            return Err(too_large(&format!("is longer than {} characters", limits::PATTERN_CHARS)));
        }
        let regex = regex_lite::RegexBuilder::new(pattern)
            .nest_limit(2 * limits::NESTING as u32)
            .size_limit(limits::REGEX_BYTES.min(self.0 / input_bytes.max(1)))
            .build()
            .map_err(|error| match error.to_string() {
                // The crate's error has no kind to match on. A test pins this wording.
                cause if cause.contains("size limit") || cause.contains("nest") => {
                    too_large(&format!("costs too much to run on {input_bytes} bytes"))
                }
                cause => Reason::UnsupportedClaim
                    .because(format!("the regular expression {} does not compile: {cause}", quoted(pattern))),
            })?;
        if regex.captures_len() > limits::REGEX_GROUPS + 1 {
            return Err(too_large(&format!("has more than {} groups", limits::REGEX_GROUPS)));
        }
        Ok(regex)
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
