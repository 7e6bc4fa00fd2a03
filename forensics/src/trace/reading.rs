//! The pattern that was read from a leak.

use std::str::FromStr;

use catgate_control::{Error, Result};
use catgate_core::config::Variant;

/// One entry for each of a run of consecutive positions, so none can count twice. `None` could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reading(pub Vec<Option<Variant>>);

impl Reading {
    /// Each variant that was read, with its distance from the start.
    pub fn shown(&self) -> impl Iterator<Item = (usize, Variant)> + '_ {
        self.0.iter().enumerate().filter_map(|(index, variant)| Some((index, (*variant)?)))
    }
}

impl FromStr for Reading {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_noise = |character: &char| character.is_whitespace() || ",\"'“”‘’\u{feff}\u{200b}".contains(*character);
        let symbols =
            text.chars().filter(|character| !is_noise(character)).zip(1..).map(|(symbol, place)| match symbol {
                'A' | 'a' | '0' => Ok(Some(Variant::A)),
                'B' | 'b' | '1' => Ok(Some(Variant::B)),
                '?' => Ok(None),
                _ => Err(Error::new(format!(
                    "symbol {place} of the pattern is `{}`, and must be A, B, or ? for a position that cannot be read",
                    symbol.escape_debug()
                ))),
            });
        let reading = Self(symbols.collect::<Result<_>>()?);
        if reading.0.is_empty() { Err(Error::new("the pattern is empty")) } else { Ok(reading) }
    }
}

impl std::fmt::Display for Reading {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.iter().try_for_each(|variant| {
            formatter.write_str(match variant {
                Some(Variant::A) => "A",
                Some(Variant::B) => "B",
                None => "?",
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pasted_patterns_are_read() {
        for text in ["ABB?A", "abb ?a\r\n", "“0,1,1,?,0”"] {
            assert_eq!(text.parse::<Reading>().unwrap().to_string(), "ABB?A");
        }
    }

    #[test]
    fn a_dash_is_neither_a_gap_nor_a_separator() {
        assert!("AB-A".parse::<Reading>().unwrap_err().to_string().starts_with("symbol 3 of the pattern is `-`"));
        assert!(" ".parse::<Reading>().is_err());
    }
}
