//! Logs as CSV: catgate's own export, or a log store's, which has each record in one cell.

use catgate_control::table::{self, DELIMITERS};
use serde_json::{Value, json};

use crate::cells::Parser;
use crate::input::Fault;

/// Where shippers put the line that they were given, the surest first. Some keep a second copy of it elsewhere.
pub(super) const MESSAGE_KEYS: [&str; 10] =
    ["logs", "message", "log", "msg", "textpayload", "jsonpayload", "raw", "body", "line", "event"];
const NUMBERS: [&str; 4] = ["status", "asn", "watermark.position", "watermark.v"];
const LISTS: [&str; 3] = ["regions", "would_deny", "flags"];

pub(super) struct Header {
    delimiter: u8,
    columns: Vec<String>,
    /// Each column is a field of the record.
    is_ours: bool,
    parser: Parser,
}

impl Header {
    pub fn read(line: &str) -> Option<Self> {
        let may_be_header = |&delimiter: &u8| line.contains(char::from(delimiter)) && !line.contains('{');
        DELIMITERS.into_iter().filter(may_be_header).find_map(|delimiter| {
            let mut parser = Parser::default();
            let columns: Vec<_> = parser.cells(line, Some(delimiter))?.into_iter().map(str::to_lowercase).collect();
            let is_ours = ["ts", "decision"].into_iter().all(|name| table::column(&columns, &[name]).is_some());
            let has_message = columns.len() > 1 && table::column(&columns, &MESSAGE_KEYS).is_some();
            (is_ours || has_message).then_some(Self { delimiter, columns, is_ours, parser })
        })
    }

    /// A row as a JSON object. `None` for a line that is no row of this table.
    pub fn json_of(&mut self, line: &str) -> Option<Result<String, Fault>> {
        let cells = self.parser.exact_cells(line, Some(self.delimiter))?;
        if cells.len() != self.columns.len() {
            return (self.is_ours && cells.len() > 1).then_some(Err("skipped for not having the header's columns"));
        }
        let mut object = json!({});
        for (column, cell) in self.columns.iter().zip(cells).filter(|(_, cell)| !cell.is_empty()) {
            let value = if self.is_ours { field(column, &table::unguard(cell.trim())) } else { cell.into() };
            if ["sub", "token_id"].contains(&column.as_str()) && table::is_rounded(cell) {
                return Some(Err("skipped for an id that a spreadsheet has rounded"));
            }
            match column.strip_prefix("watermark.") {
                Some(key) if object["watermark"].is_null() || object["watermark"].is_object() => {
                    object["watermark"][key] = value;
                }
                _ => object[column] = value,
            }
        }
        Some(Ok(object.to_string()))
    }
}

fn field(column: &str, cell: &str) -> Value {
    // A data frame turns a column of numbers with gaps into `200.0`.
    match cell.strip_suffix(".0").unwrap_or(cell).parse::<u64>() {
        Ok(number) if NUMBERS.contains(&column) => number.into(),
        _ if LISTS.contains(&column) => cell.split_whitespace().collect(),
        _ => cell.into(),
    }
}
