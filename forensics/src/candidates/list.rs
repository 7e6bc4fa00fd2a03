//! Candidates from a list: one id a line, or CSV with the account beside each.

use std::path::Path;

use catgate_control::progress::Progress;
use catgate_control::table::{self, DELIMITERS, HEAD_ROWS};
use catgate_control::{Error, Result};

use super::Candidates;
use crate::cells::Parser;
use crate::input::{self, Faults};

impl Candidates {
    pub fn from_list(path: &Path, progress: Progress) -> Result<Self> {
        let mut list = List::default();
        let (input, mut faults) = input::read_lines(path, progress, |number, line, faults| match list.shape {
            Some(shape) => list.add(shape, number, line, faults),
            None => {
                list.head.push((number, line.to_owned()));
                if list.head.len() == HEAD_ROWS {
                    list.read_head(faults);
                }
            }
        })?;
        list.read_head(&mut faults);
        if list.is_json {
            return Err(Error::new(format!("`{}` holds JSON, and not a list of ids", path.display()))
                .help("give the edge's logs with --logs"));
        }
        let mut candidates = list.candidates;
        candidates.finish_file(path, input, &faults);
        if list.shape.is_some_and(|shape| shape.is_assumed) {
            candidates.warnings.push(format!(
                "`{}` has no column headed `session`, so the first is taken as the id and the second as the account",
                path.display()
            ));
        }
        match candidates.accounts.is_empty() {
            true => Err(candidates.no_candidates(format!("`{}` has no ids", path.display()))),
            false => Ok(candidates),
        }
    }
}

#[derive(Default)]
struct List {
    candidates: Candidates,
    /// The first lines, held until they have shown the file's shape.
    head: Vec<(u64, String)>,
    shape: Option<Shape>,
    is_json: bool,
    parser: Parser,
}

#[derive(Clone, Copy)]
struct Shape {
    delimiter: Option<u8>,
    id: usize,
    account: Option<usize>,
    /// The number of the header's line, or 0.
    header: u64,
    /// There are columns, and no header says which is which.
    is_assumed: bool,
}

impl List {
    fn read_head(&mut self, faults: &mut Faults) {
        let mut head = std::mem::take(&mut self.head);
        let Some((_, first)) = head.first() else { return };
        self.is_json = first.starts_with("{\"") || first.starts_with("[\"") || ["{", "["].contains(&first.trim());
        // Excel's own way to name the delimiter.
        let declared = first.strip_prefix("sep=").and_then(|rest| rest.bytes().next());
        head.drain(..usize::from(declared.is_some()));
        head.retain(|(number, line)| !is_comment(*number, line, faults));

        // The delimiter splits most lines, so that an odd comma in a plain list stays in its id.
        let splits = |parser: &mut Parser, delimiter| {
            head.iter()
                .filter(|(_, line)| parser.cells(line, Some(delimiter)).is_some_and(|cells| cells.len() > 1))
                .count()
        };
        let counts = DELIMITERS.map(|delimiter| (splits(&mut self.parser, delimiter), delimiter));
        let commonest =
            counts.into_iter().rev().max_by_key(|(count, _)| *count).filter(|(count, _)| 2 * count >= head.len());
        // Some identity providers write ids such as `provider|123`, so a bar counts only in a header.
        let guessed = declared.or(commonest.map(|(_, delimiter)| delimiter));
        let delimiter = guessed.filter(|&delimiter| delimiter != b'|' || declared.is_some());

        let headed = head.iter().filter_map(|(number, line)| {
            let headings: Vec<String> = self.parser.cells(line, guessed)?.into_iter().map(table::heading).collect();
            let column = |names: &[&str]| table::column(&headings, names);
            let id = column(table::SESSION).or(column(&["id"]))?;
            let width = headings.iter().filter(|heading| !heading.is_empty()).count();
            let account = column(table::ACCOUNT).or((width == 2 && headings.len() == 2).then(|| 1 - id));
            let delimiter = if width > 1 { guessed } else { delimiter };
            Some((width, Shape { delimiter, id, account, header: *number, is_assumed: false }))
        });
        // A title such as "Sessions" may stand above the header, which is wider.
        let shape = headed.min_by_key(|(width, _)| *width == 1).map(|(_, shape)| shape);
        let shape =
            shape.unwrap_or(Shape { delimiter, id: 0, account: Some(1), header: 0, is_assumed: delimiter.is_some() });
        self.shape = Some(shape);
        head.iter().for_each(|(number, line)| self.add(shape, *number, line, faults));
    }

    fn add(&mut self, shape: Shape, number: u64, line: &str, faults: &mut Faults) {
        if number == shape.header || is_comment(number, line, faults) {
            return;
        }
        let Some(cells) = self.parser.cells(line, shape.delimiter) else {
            return faults.note(number, "skipped for an unclosed quote");
        };
        let cell = |column: usize| cells.get(column).copied().filter(|cell| !cell.is_empty());
        match cell(shape.id) {
            _ if cells.iter().all(|cell| cell.is_empty()) => {}
            _ if number < shape.header => faults.note(number, "skipped above the header"),
            None => faults.note(number, "skipped for having no id"),
            Some(id) if id.contains(char::REPLACEMENT_CHARACTER) => {
                faults.note(number, "skipped for an id that is not UTF-8: save the file as UTF-8");
            }
            Some(id) => {
                let account = shape.account.and_then(cell);
                if account.is_some_and(|account| account.contains(char::REPLACEMENT_CHARACTER)) {
                    faults.note(number, "with an account that is not UTF-8: save the file as UTF-8");
                }
                if table::is_rounded(id) {
                    faults.note(number, "with an id that a spreadsheet has rounded: export the column as text");
                }
                if id.contains(|character| ('\u{300}'..='\u{36f}').contains(&character)) {
                    faults.note(number, "with a separate accent in the id, which must be byte for byte the token's");
                }
                if shape.delimiter.is_none() && id.contains(['\t', ';', ',']) {
                    faults.note(number, "taken whole as an id, since the first lines have one column");
                }
                let (id, account) = (table::unguard(id), account.map(table::unguard));
                self.candidates.add(&id, account.as_deref(), number, faults);
            }
        }
    }
}

fn is_comment(number: u64, line: &str, faults: &mut Faults) -> bool {
    let is_comment = line.starts_with("# ");
    if is_comment {
        faults.note(number, "skipped as a comment");
    }
    is_comment
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::tests::file;

    /// Each id with its account, and the warnings.
    fn read(text: impl AsRef<[u8]>) -> (String, String) {
        let candidates = Candidates::from_list(file(text).path(), Progress::Hidden).unwrap();
        let show = |id| format!("{id}={}", candidates.account(id).unwrap_or_default());
        let mut all: Vec<_> = candidates.identities().into_iter().map(show).collect();
        all.sort();
        (all.join(" "), candidates.warnings.join("\n"))
    }

    #[test]
    fn spreadsheets_and_exports_read_alike() {
        for text in [
            "s1,Ann\ns2,\"Bo, Jr\"\ns1,Ann\n",
            "session,account\ns1,Ann\n\n,\ns2,\"Bo, Jr\"",
            "Sessions\nAccount ID;Started;Session ID\nAnn;1,5; s1\u{a0}\nBo, Jr;2,5;=\"s2\"\n",
            "sep=;\n\"sub\";\"who\"\ns1;Ann\ns2;Bo, Jr\n",
            "# exported today\nid\tsession_id\tuser\n1\ts1\tAnn\n2\ts2\tBo, Jr\n",
            "session | account\ns1 | Ann\ns2 | Bo, Jr\n",
        ] {
            assert_eq!(read(text).0, "s1=Ann s2=Bo, Jr", "{text}");
        }
    }

    #[test]
    fn a_plain_list_keeps_its_ids_whole() {
        assert_eq!(read("session\nidp|1\n\"idp|2\"\n idp|3 \n"), ("idp|1= idp|2= idp|3=".into(), String::new()));
        assert!(read("Jose\u{301}").1.contains("separate accent"));
        assert_eq!(read("a\nb,c\nd\n").0, "a= b,c= d=");
        let long: String = (0..3 * HEAD_ROWS).map(|number| format!("s{number}\n")).collect();
        assert_eq!(read(long).0.split(' ').count(), 3 * HEAD_ROWS);
    }

    #[test]
    fn faults_are_located_and_cost_only_their_line() {
        let (all, warnings) = read(b"sub,account\n\"s1,Ann\ns2,Bo\n,Cy\ns\xe9,Di\n1.23E+17,Ed\ns2,Flo\ns3,Gus\n");
        assert_eq!(all, "1.23E+17=Ed s2= s3=Gus");
        for end in ["quote (line 2)", "no id (line 4)", "UTF-8 (line 5)", "as text (line 6)", "neither (line 7)"] {
            assert!(warnings.contains(end), "{end}: {warnings}");
        }
    }

    #[test]
    fn a_log_or_an_empty_file_is_no_list() {
        for (text, cause) in
            [("{\"v\":1,\"sub\":\"s\"}\n", "holds JSON"), ("session\n", "has no ids"), ("", "has no ids")]
        {
            assert!(
                Candidates::from_list(file(text).path(), Progress::Hidden).unwrap_err().to_string().contains(cause)
            );
        }
    }
}
