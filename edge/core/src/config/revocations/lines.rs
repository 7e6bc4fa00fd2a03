//! Sorted lines that are searched where they lie, so that a look-up parses only the line that it finds.
//!
//! A line is a letter for the kind, the whole id as a JSON string, a tab, and a JSON list of [`Scope`]s.

use super::entry::{Kind, Scope};
use crate::base::text::json_string;

const LAST_LINE: &str = "end";

pub(super) fn start(kind: Kind, id: &str) -> String {
    let letter = match kind {
        Kind::Key => "k",
        Kind::Token => "t",
        Kind::Session => "s",
        Kind::Account => "a",
    };
    [letter, &json_string(id), "\t"].concat()
}

pub(super) fn line(kind: Kind, id: &str, scopes: &[&Scope]) -> String {
    format!("{}{}\n", start(kind, id), serde_json::to_string(scopes).unwrap_or_default())
}

/// The last line shows that nothing was cut off.
pub(super) fn join(mut lines: Vec<String>) -> String {
    lines.sort_unstable();
    lines.concat() + LAST_LINE
}

/// The lines of what [`join`] made, if it is whole.
pub(super) fn whole(joined: &[u8]) -> Option<&[u8]> {
    let lines = joined.trim_ascii_end().strip_suffix(LAST_LINE.as_bytes())?;
    lines.last().is_none_or(|&last| last == b'\n').then_some(lines)
}

/// The scopes of one id, or `None` if its line is damaged.
pub(super) fn find(mut lines: &[u8], start: &str) -> Option<Vec<Scope>> {
    let is_break = |&byte: &u8| byte == b'\n';
    while !lines.is_empty() {
        let middle = lines.get(..lines.len() / 2)?.iter().rposition(is_break).map_or(0, |index| index + 1);
        let (earlier, rest) = lines.split_at_checked(middle)?;
        let mut rest = rest.splitn(2, is_break);
        let line = rest.next()?;
        if let Some(scopes) = line.strip_prefix(start.as_bytes()) {
            return serde_json::from_slice(scopes).ok();
        }
        lines = if line < start.as_bytes() { rest.next()? } else { earlier };
    }
    Some(Vec::new())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_of_every_length_of_list_is_found_and_no_other() {
        let scope = Scope::default();
        let id = |number: usize| format!("{}{number}", "x\"é\n".repeat(number % 5));
        for count in 0..40 {
            let joined = join((0..count).map(|index| line(Kind::Token, &id(index * 2), &[&scope])).collect());
            for number in 0..=count * 2 {
                let found = find(whole(joined.as_bytes()).unwrap(), &start(Kind::Token, &id(number))).unwrap();
                assert_eq!(found.len(), usize::from(number % 2 == 0 && number < count * 2), "{number} in {count}");
            }
        }
    }
}
