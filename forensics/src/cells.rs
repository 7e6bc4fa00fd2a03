//! The cells of a line of CSV.

use catgate_control::table;

/// Parses each line on its own, so that one stray quote cannot swallow the rest of the file.
#[derive(Default)]
pub(crate) struct Parser {
    reader: Option<(Option<u8>, csv_core::Reader)>,
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl Parser {
    /// Without their padding. `None` if a quote is never closed.
    pub fn cells(&mut self, line: &str, delimiter: Option<u8>) -> Option<Vec<&str>> {
        Some(self.exact_cells(line, delimiter)?.into_iter().map(table::trim_cell).collect())
    }

    pub fn exact_cells(&mut self, line: &str, delimiter: Option<u8>) -> Option<Vec<&str>> {
        self.reader.take_if(|(built_for, _)| *built_for != delimiter);
        let build = || (delimiter, csv_core::ReaderBuilder::new().delimiter(delimiter.unwrap_or(0)).build());
        let (_, reader) = self.reader.get_or_insert_with(build);
        reader.reset();
        self.text.resize(line.len() + 2, 0);
        self.ends.resize(line.len() + 2, 0);
        let input = [line.as_bytes(), b"\n"].concat();
        let (result, _, _, count) = reader.read_record(&input, &mut self.text, &mut self.ends);
        let cells = self.ends[..count].iter().scan(0, |start, &end| {
            Some(std::str::from_utf8(&self.text[std::mem::replace(start, end)..end]).unwrap_or_default())
        });
        (result == csv_core::ReadRecordResult::Record).then(|| cells.collect())
    }
}
