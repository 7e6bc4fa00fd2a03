//! Lists and tables as people keep them: one id a line, or CSV as a spreadsheet saves it.
//!
//! These files change what plays, so one that could be misread is refused whole, with the line and the cause.

use std::collections::HashSet;
use std::path::Path;

use catgate_core::text::quoted;

use crate::{Error, Result, input};

/// What people call a column, the surest first. Each is compared with a cell's [`heading`].
pub type Headings = &'static [&'static str];

pub const SESSION: Headings =
    &["sub", "sessionid", "session", "playbacksessionid", "playbacksession", "sessions", "identity", "sid"];
pub const ACCOUNT: Headings = &[
    "account",
    "accountid",
    "acct",
    "accountname",
    "accounts",
    "userid",
    "user",
    "customerid",
    "customer",
    "subscriberid",
    "subscriber",
    "email",
];
pub const TOKEN: Headings = &["tokenid", "cti", "jti", "token", "tokens"];

pub const DELIMITERS: [u8; 4] = *b"\t;,|";
/// The rows in which the header is looked for, since a title may stand above it.
pub const HEAD_ROWS: usize = 20;

/// The rows under a header.
#[derive(Debug)]
pub struct Table {
    /// The header's cells, as they were written.
    pub header: Vec<String>,
    pub rows: Vec<Row>,
}

#[derive(Debug)]
pub struct Row {
    /// The line on which it starts.
    pub line: usize,
    cells: Vec<String>,
}

/// The ids in a file, each once and in order: one a line, or a table's column with one of `headings`.
pub fn read_ids(path: &Path, headings: Headings) -> Result<Vec<String>> {
    parse_ids(&input::read_text(path)?, headings).map_err(|error| error.context(format!("in `{}`", path.display())))
}

pub fn parse_ids(text: &str, headings: Headings) -> Result<Vec<String>> {
    let table = match Table::find(text, &[headings])? {
        Some(table) => table,
        None => Table::plain(text, headings)?,
    };
    let column = table.column(headings).unwrap_or(0);
    let mut ids = table.rows.iter().map(|row| row.id(column).map(String::from)).collect::<Result<Vec<_>>>()?;
    let mut seen = HashSet::new();
    ids.retain(|id| seen.insert(id.clone()));
    if ids.is_empty() { Err(Error::new("there are no ids")) } else { Ok(ids) }
}

impl Table {
    /// Reads a table whose header has a column for each of `required`.
    pub fn read(path: &Path, required: &[Headings]) -> Result<Self> {
        Self::parse(&input::read_text(path)?, required)
            .map_err(|error| error.context(format!("in `{}`", path.display())))
    }

    pub fn parse(text: &str, required: &[Headings]) -> Result<Self> {
        let table = Self::find(text, required)?.ok_or_else(|| {
            let names: Vec<_> = required.iter().filter_map(|names| names.first()).map(|name| quoted(name)).collect();
            Error::new(format!("there is no header with the columns {}", names.join(", ")))
        })?;
        if table.rows.is_empty() { Err(Error::new("there are no rows under the header")) } else { Ok(table) }
    }

    pub fn column(&self, headings: Headings) -> Option<usize> {
        column(&self.header, headings)
    }

    fn find(text: &str, required: &[Headings]) -> Result<Option<Self>> {
        if text.trim_start().starts_with(['{', '[']) && serde_json::from_str::<serde_json::Value>(text).is_ok()
            || text.trim_start().starts_with("{\"")
        {
            return Err(Error::new("this is JSON, and not a list or CSV"));
        }
        let width = |row: &Row| row.cells.iter().filter(|cell| !cell.is_empty()).count();
        let mut best: Option<(usize, usize, u8)> = None;
        for delimiter in DELIMITERS {
            for row in rows(text, delimiter).take(HEAD_ROWS).flatten() {
                // A title such as "Sessions" may stand above the header, which is wider.
                let is_header = required.iter().all(|headings| column(&row.cells, headings).is_some());
                if is_header && best.is_none_or(|(widest, ..)| widest < width(&row)) {
                    best = Some((width(&row), row.line, delimiter));
                }
            }
        }
        let Some((widest, line, delimiter)) = best else { return Ok(None) };
        let all = if widest == 1 { single_column(text)? } else { rows(text, delimiter).collect::<Result<_>>()? };
        let (mut above, rows): (Vec<Row>, Vec<Row>) = all.into_iter().partition(|row| row.line <= line);
        let header = above.pop().map(|row| row.cells).unwrap_or_default();
        if let Some(row) = above.iter().find(|row| width(row) >= widest) {
            return Err(row.error(format!("this stands above the header, which is on line {line}")));
        }
        for name in header.iter().map(|cell| heading(cell)).filter(|name| !name.is_empty()) {
            if header.iter().filter(|cell| heading(cell) == name).count() > 1 {
                return Err(Error::new(format!("line {line}: two columns are headed {}", quoted(&name))));
            }
        }
        if let Some(row) = rows.iter().find(|row| row.cells.iter().skip(header.len()).any(|cell| !cell.is_empty())) {
            return Err(row.error("there are more cells than the header has").help("put such a value in quotes"));
        }
        if let Some(row) = rows.iter().find(|row| widest > 1 && row.cells.len() < header.len()) {
            return Err(row.error("there are fewer cells than the header has").help("the file may be cut short"));
        }
        // Joined exports repeat their header.
        let rows = rows.into_iter().filter(|row| row.cells != header).collect();
        Ok(Some(Self { header, rows }))
    }

    /// A list with no header that says what its ids are.
    fn plain(text: &str, wanted: Headings) -> Result<Self> {
        let wanted = quoted(wanted.first().unwrap_or(&"id"));
        let mut rows = single_column(text).map_err(|error| {
            error.help(format!("write one id a line, or head the column of ids {wanted} in the first line"))
        })?;
        if let Some(first) = rows.first() {
            if [SESSION, ACCOUNT, TOKEN].iter().any(|other| column(&first.cells, other).is_some()) {
                let found = quoted(first.cell(0).unwrap_or_default());
                return Err(first.error(format!("the list is headed {found}, and not {wanted}")));
            }
            let is_header = column(&first.cells, &["id", "ids"]).is_some();
            rows.drain(..usize::from(is_header));
        }
        Ok(Self { header: Vec::new(), rows })
    }
}

impl Row {
    /// `None` for a cell that is empty, or in a column that the table lacks.
    pub fn cell(&self, column: impl Into<Option<usize>>) -> Option<&str> {
        self.cells.get(column.into()?).map(String::as_str).filter(|cell| !cell.is_empty())
    }

    /// A cell that must hold an id, unharmed.
    pub fn id(&self, column: impl Into<Option<usize>>) -> Result<&str> {
        match self.cell(column) {
            None => Err(self.error("an id is missing")),
            Some(id) if id.contains(char::is_control) => Err(self.error("an id holds a line break or a tab")),
            Some(id) if is_rounded(id) => Err(self
                .error(format!("a spreadsheet has rounded an id to {}", quoted(id)))
                .help("export the column as text")),
            Some(id) => Ok(id),
        }
    }

    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(format!("line {}: {cause}", self.line))
    }
}

/// A column's name in lower case, without spaces or punctuation.
pub fn heading(cell: &str) -> String {
    cell.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Where a header has the surest of `headings`.
pub fn column(header: &[impl AsRef<str>], headings: &[&str]) -> Option<usize> {
    headings.iter().find_map(|name| header.iter().position(|cell| heading(cell.as_ref()) == heading(name)))
}

/// A cell without its padding, or the quotes that pasting left round it.
pub fn trim_cell(cell: &str) -> &str {
    let is_padding = |character: char| character.is_whitespace() || "\u{200b}\u{feff}".contains(character);
    let cell = cell.trim_matches(is_padding);
    // `="007"` is how exports keep a spreadsheet from reading an id as a number.
    let opened = cell.strip_prefix("=\"").or(cell.strip_prefix(['"', '“']));
    opened.and_then(|rest| rest.strip_suffix(['"', '”'])).unwrap_or(cell).trim_matches(is_padding)
}

/// What makes a spreadsheet read on as a formula.
pub const FORMULA_STARTS: &str = "=+-@＝＋－＠";

/// Takes out the apostrophes that keep a spreadsheet from reading a cell, or a part of one, as a formula.
pub fn unguard(cell: &str) -> String {
    let (mut plain, mut starts_cell) = (String::with_capacity(cell.len()), true);
    let mut characters = cell.chars().peekable();
    while let Some(character) = characters.next() {
        let guards = character == '\'' && characters.peek().is_some_and(|&next| FORMULA_STARTS.contains(next));
        if !(starts_cell && guards) {
            plain.push(character);
        }
        starts_cell = character == ';' || starts_cell && (character.is_whitespace() || character == '"');
    }
    plain
}

/// Whether a spreadsheet has turned a long number into `1.23E+17`.
pub fn is_rounded(id: &str) -> bool {
    id.contains("E+") && id.replace(',', ".").parse::<f64>().is_ok()
}

/// Rows of one cell each. A bar does not split them, since some identity providers write ids such as `provider|123`.
fn single_column(text: &str) -> Result<Vec<Row>> {
    let mut list = rows(text, b',').collect::<Result<Vec<_>>>()?;
    let lines: Vec<&str> = text.lines().collect();
    for row in &mut list {
        let is_quoted = lines.get(row.line - 1).is_some_and(|line| line.starts_with('"') && line.ends_with('"'));
        let is_wide = row.cells.iter().skip(1).any(|cell| !cell.is_empty());
        row.cells.truncate(1);
        for cell in row.cells.iter_mut().filter(|_| !is_quoted) {
            cell.truncate(cell.trim_end_matches(';').len());
        }
        let is_split = |cell: &str| cell.contains("\";\"") || cell.contains('\t') || !is_quoted && cell.contains(';');
        if is_wide || row.cell(0).is_some_and(is_split) {
            return Err(row.error("there are several values, and no header says which to take"));
        }
    }
    list.retain(|row| row.cell(0).is_some());
    Ok(list)
}

/// The rows that hold something, apart from comments and Excel's `sep=;`.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row>> {
    let mut lines = text.lines().zip(1..);
    let mut parser = csv_core::ReaderBuilder::new().delimiter(delimiter).build();
    let is_data = |&(line, number): &(&str, usize)| {
        !(line.trim().is_empty() || line.starts_with("# ") || number == 1 && line.starts_with("sep="))
    };
    let next_row = move || {
        let (first, line) = lines.find(is_data)?;
        let (mut bytes, mut ends, mut piece) = (Vec::new(), Vec::new(), first);
        parser.reset();
        // A cell in quotes may go on over several lines.
        loop {
            let (input, written, ended) = ([piece.as_bytes(), b"\n"].concat(), bytes.len(), ends.len());
            bytes.resize(written + input.len() + 1, 0);
            ends.resize(ended + input.len() + 1, 0);
            let (result, _, new_bytes, new_ends) =
                parser.read_record(&input, &mut bytes[written..], &mut ends[ended..]);
            bytes.truncate(written + new_bytes);
            ends.truncate(ended + new_ends);
            if result == csv_core::ReadRecordResult::Record {
                break;
            }
            match lines.next() {
                Some((next, _)) => piece = next,
                None => return Some(Err(Error::new(format!("line {line}: a quote is never closed")))),
            }
        }
        let cells = ends.iter().scan(0, |start, &end| {
            let cell = String::from_utf8_lossy(&bytes[std::mem::replace(start, end)..end]);
            Some(unguard(trim_cell(&cell)))
        });
        Some(Ok(Row { line, cells: cells.collect() }))
    };
    let is_blank = |row: &Row| row.cells.iter().all(String::is_empty);
    std::iter::from_fn(next_row).filter(move |row: &Result<Row>| !row.as_ref().is_ok_and(is_blank))
}
