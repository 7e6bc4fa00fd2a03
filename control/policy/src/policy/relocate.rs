//! A policy's text, with the files that it names in other places.

use std::ops::Range;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::file::PolicyFile;

impl PolicyFile {
    /// `moved` is given each text of the policy and where that would lead, and answers with what to write in its place.
    ///
    /// It returns `None` if nothing moves. Comments and layout stay as they are.
    pub fn relocated(&self, moved: impl Fn(&str, &Path) -> Option<String>) -> Option<String> {
        let mut texts = Vec::new();
        DeTable::parse(&self.text).ok()?.get_ref().values().for_each(|value| collect(value, &mut texts));
        texts.sort_by_key(|(span, _)| std::cmp::Reverse(span.start));
        let mut text = self.text.clone();
        for (span, written) in texts {
            if let Some(name) = moved(&written, &self.resolve(&written)) {
                text.replace_range(span, &serde_json::Value::from(name).to_string());
            }
        }
        (text != self.text).then_some(text)
    }
}

fn collect(value: &Spanned<DeValue>, texts: &mut Vec<(Range<usize>, String)>) {
    match value.get_ref() {
        DeValue::String(text) => texts.push((value.span(), text.to_string())),
        DeValue::Array(values) => values.iter().for_each(|value| collect(value, texts)),
        DeValue::Table(table) => table.values().for_each(|value| collect(value, texts)),
        _ => {}
    }
}
