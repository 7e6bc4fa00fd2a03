//! A file's name, as text for patterns and for TOML.

use catgate_core::config::SegmentName;

use crate::manifest::Role;
use crate::veil::is_unprintable;

/// One file that a manifest names.
#[derive(Clone)]
pub(super) struct File {
    pub role: Role,
    /// Decoded, and below the title's folder.
    pub name: String,
    /// A pattern for it and its like. `None` where it is one of a series whose names follow no rule.
    pub shape: Option<String>,
    pub template: Option<SegmentName>,
    /// 0 for what has no picture.
    pub height: Option<u32>,
    /// Whether it is video that a watermark would go on.
    pub is_video: bool,
}

/// A pattern that fits the name. Patterns have no escapes, so a star stands in for what they cannot say.
pub(super) fn literal(name: &str) -> String {
    name.replace(|character| "{}?".contains(character) || is_unprintable(character), "*")
}

/// A TOML string.
pub(super) fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            _ if is_unprintable(character) => quoted += &format!("\\u{:04X}", u32::from(character)),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

/// `key = […]`, on one line if that is short.
pub(super) fn list(key: &str, items: &[String]) -> String {
    match format!("{key} = [{}]\n", items.join(", ")) {
        line if line.len() <= 100 => line,
        _ => format!("{key} = [\n{}]\n", items.iter().map(|item| format!("  {item},\n")).collect::<String>()),
    }
}
