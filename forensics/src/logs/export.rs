//! Writing records out again, with nothing in them that a terminal or a spreadsheet would act on.

use std::io::{self, Write};

use catgate_control::table::FORMULA_STARTS;
use serde_json::Value;

/// New columns go on the end. A dot steps into an object.
const COLUMNS: [&str; 30] = [
    "ts",
    "request_id",
    "decision",
    "reason",
    "status",
    "method",
    "path",
    "client_ip",
    "sub",
    "acct",
    "iss",
    "kid",
    "token_id",
    "country",
    "regions",
    "asn",
    "network",
    "would_deny",
    "flags",
    "watermark.title",
    "watermark.position",
    "error",
    "watermark.v",
    "watermark.kid",
    "watermark.bias",
    "watermark.identity",
    "watermark.source",
    "route",
    "user_agent",
    "cmcd_sid",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    JsonLines,
    /// One array.
    Json,
    Csv,
}

pub struct Export<W: Write> {
    output: W,
    format: Format,
    is_empty: bool,
}

impl<W: Write> Export<W> {
    /// Nothing is written before the first record or the end, so that a run that fails at once prints nothing.
    pub fn new(output: W, format: Format) -> Self {
        Self { output, format, is_empty: true }
    }

    /// Takes a record's own JSON, so that fields which this release does not know are kept.
    pub fn write(&mut self, json: &str) -> io::Result<()> {
        let comma = if self.is_empty { "" } else { "," };
        self.start()?;
        match self.format {
            Format::JsonLines => writeln!(self.output, "{}", inert_json(json)),
            Format::Json => write!(self.output, "{comma}\n{}", inert_json(json)),
            Format::Csv => {
                let record: Value = serde_json::from_str(json)?;
                let field = |column: &str| column.split('.').fold(&record, |value, key| &value[key]);
                write_row(&mut self.output, COLUMNS.map(|column| text_of(field(column))))
            }
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.start()?;
        if self.format == Format::Json {
            self.output.write_all(b"\n]\n")?;
        }
        self.flush()
    }

    fn start(&mut self) -> io::Result<()> {
        match (std::mem::take(&mut self.is_empty), self.format) {
            (true, Format::Json) => self.output.write_all(b"["),
            (true, Format::Csv) => write_row(&mut self.output, COLUMNS),
            _ => Ok(()),
        }
    }
}

/// Escapes the control characters that JSON lets a string hold as they are.
pub fn inert_json(json: &str) -> String {
    let is_live = |character| matches!(character, '\u{7f}'..='\u{9f}');
    let mut inert = String::with_capacity(json.len());
    for piece in json.split_inclusive(is_live) {
        inert += piece.trim_end_matches(is_live);
        inert.extend(
            piece.chars().next_back().filter(|&last| is_live(last)).map(|last| format!("\\u{:04x}", last as u32)),
        );
    }
    inert
}

/// Writes a row of CSV in which no cell can start a formula. All of catgate's CSV goes through here.
pub fn write_row(output: impl Write, cells: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<()> {
    let mut row = csv::WriterBuilder::new().buffer_capacity(512).from_writer(Vec::new());
    row.write_record(cells.into_iter().map(|cell| inert_cell(cell.as_ref())))?;
    { output }.write_all(&row.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

fn text_of(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text_of).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}

/// Puts an apostrophe before whatever could start a formula. In much of the world a semicolon starts a cell too.
fn inert_cell(text: &str) -> String {
    let (mut inert, mut starts_cell) = (String::with_capacity(text.len()), true);
    for character in text.chars() {
        if starts_cell && FORMULA_STARTS.contains(character) {
            inert.push('\'');
        }
        starts_cell = character == ';' || starts_cell && (character.is_whitespace() || character == '"');
        if character.is_control() { inert.extend(character.escape_default()) } else { inert.push(character) }
    }
    inert
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula() {
        let cells = ["=1+1", " @a", "-2", "/a;+b;\"=c", "\t=x\n", "a-b=c"].map(inert_cell);
        assert_eq!(cells, ["'=1+1", " '@a", "'-2", "/a;'+b;\"'=c", "\\t'=x\\n", "a-b=c"]);
    }

    #[test]
    fn control_characters_are_escaped_and_mean_the_same() {
        let json = "{\"a\":\"é\u{9b}\u{7f}2J\"}";
        assert_eq!(inert_json(json), r#"{"a":"é\u009b\u007f2J"}"#);
    }
}
