//! Finding the edge's records in what a log shipper made of them: wrapped, joined, indented, or turned into CSV.

use std::collections::BTreeMap;

use catgate_control::table::heading;
use serde_json::value::RawValue;

use super::record::{BROKEN, CUT_SHORT, NOT_A_RECORD, json_in};
use super::rows::{Header, MESSAGE_KEYS};
use crate::input::{Fault, Faults, LONGEST_LINE, Line};

/// A viewer writes what is under keys such as these, and could put a forged record there to frame someone.
const VIEWERS_KEYS: [&str; 9] = ["req", "header", "url", "uri", "path", "query", "agent", "refer", "cookie"];
/// These bound the work on a damaged or hostile file.
const DEEPEST: usize = 32;
const MOST_BREAKS: usize = 64;

/// Takes a record's line number and JSON. It has no effect if it returns a fault.
pub(crate) trait Visit: FnMut(u64, &str, &mut Faults) -> Result<(), Fault> {}

impl<F: FnMut(u64, &str, &mut Faults) -> Result<(), Fault>> Visit for F {}

/// Reads one file, a line at a time.
#[derive(Default)]
pub(crate) struct Unpacker {
    header: Option<Header>,
    /// The lines so far of JSON that is indented over several, and their bytes.
    held: Vec<(u64, String)>,
    held_bytes: usize,
    /// In indented JSON that is read line by line for being damaged, the indent of a key that holds a viewer's text.
    viewers_indent: Option<usize>,
}

impl Unpacker {
    pub fn read(&mut self, number: u64, line: Line, faults: &mut Faults, visit: &mut impl Visit) {
        match line {
            Ok(line) => self.read_text(number, line, faults, visit),
            Err(fault) => faults.note(number, fault),
        }
    }

    /// Call it at the end of the file. JSON that was never closed is a fault, and the records inside it are kept.
    pub fn finish(&mut self, faults: &mut Faults, visit: &mut impl Visit) {
        while !self.held.is_empty() {
            self.abandon(faults, visit);
        }
    }

    fn read_text(&mut self, number: u64, line: &str, faults: &mut Faults, visit: &mut impl Visit) {
        let opens = line.trim_end().ends_with(['{', '[']);
        while let Some((first, opener)) = self.held.first() {
            let (first, is_inside) = (*first, indent(line) > indent(opener));
            let is_level = indent(line) == indent(opener) && line.trim_start().starts_with(['}', ']']);
            if !(is_inside || is_level) || self.held_bytes > LONGEST_LINE {
                self.abandon(faults, visit);
                continue;
            }
            self.held.push((number, line.into()));
            self.held_bytes += line.len();
            if is_level && !opens {
                let text: String = self.release().iter().map(|(_, line)| line.trim()).collect();
                Found::in_text(&text).deliver(first, NOT_A_RECORD, faults, visit);
            }
            return;
        }
        if self.viewers_indent.is_some_and(|above| indent(line) > above) {
            return faults.note(number, NOT_A_RECORD);
        }
        let key = line.trim_start().strip_prefix('"').and_then(|rest| rest.split_once('"')).filter(|_| opens);
        self.viewers_indent = key.filter(|(key, _)| is_viewers(&heading(key))).map(|_| indent(line));
        let Err(fault) = json_in(line).ok_or(NOT_A_RECORD).and_then(|json| visit(number, json, faults)) else { return };
        // The elements of an array are read one by one, so that it may be of any length.
        if line.chars().all(|character| character.is_whitespace() || "[],".contains(character)) {
            return;
        }
        let is_json = line.trim_start().starts_with(['{', '[']);
        if is_json && opens && indent(line) <= DEEPEST {
            return self.held.push((number, line.into()));
        }
        // Most rows start with a time, and trying each as a header would cost more than reading it.
        let may_be_header = !is_json && !line.starts_with(|first: char| first.is_ascii_digit());
        if may_be_header && let Some(header) = Header::read(line) {
            self.header = Some(header);
            return;
        }
        match self.header.as_mut().filter(|_| !is_json).and_then(|header| header.json_of(line)) {
            Some(Ok(json)) => Found::in_text(&json).deliver(number, fault, faults, visit),
            Some(Err(fault)) => faults.note(number, fault),
            None => Found::in_text(line).deliver(number, fault, faults, visit),
        }
    }

    fn abandon(&mut self, faults: &mut Faults, visit: &mut impl Visit) {
        let mut held = self.release().into_iter();
        if let Some((number, _)) = held.next() {
            faults.note(number, CUT_SHORT);
        }
        held.for_each(|(number, line)| self.read_text(number, &line, faults, visit));
    }

    fn release(&mut self) -> Vec<(u64, String)> {
        self.held_bytes = 0;
        std::mem::take(&mut self.held)
    }
}

fn is_viewers(key: &str) -> bool {
    key == "ua" || VIEWERS_KEYS.iter().any(|viewers| key.contains(viewers))
}

fn indent(line: &str) -> usize {
    line.len() - line.trim_start().len()
}

/// The records in some text: each object with a `decision`.
#[derive(Default)]
struct Found {
    records: Vec<String>,
    /// Why some JSON could not be read, and whether it was inside a wrapper.
    damage: Option<(Fault, bool)>,
}

impl Found {
    fn in_text(text: &str) -> Self {
        let mut found = Self::default();
        found.search_text(text, 0);
        found
    }

    /// `otherwise` is the fault of a line that has no record.
    fn deliver(self, number: u64, otherwise: Fault, faults: &mut Faults, visit: &mut impl Visit) {
        let mut fault = match self.damage {
            Some((fault, is_wrapped)) if is_wrapped || !self.records.is_empty() => Some(fault),
            _ => self.records.is_empty().then_some(otherwise),
        };
        for json in &self.records {
            fault = fault.or(visit(number, json, faults).err());
        }
        if let Some(fault) = fault {
            faults.note(number, fault);
        }
    }

    fn search_text(&mut self, text: &str, depth: usize) {
        if let Ok(whole) = serde_json::from_str(text.trim_end().trim_end_matches(',')) {
            return self.search(whole, depth);
        }
        if text.trim().contains('\n') {
            return text.lines().for_each(|line| self.search_text(line, depth));
        }
        // As in logfmt: `level=info msg="{\"v\":1,…}"`.
        let quoted = MESSAGE_KEYS.iter().find_map(|key| text.find(&format!("{key}=\"")).map(|at| at + key.len() + 1));
        if let Some(Ok(message)) = quoted.and_then(|start| first_value(&text[start..]))
            && message.get().contains('{')
        {
            return self.search(message, depth);
        }
        let (mut rest, mut breaks) = (text, 0);
        while let Some(json) = json_in(rest).filter(|_| breaks < MOST_BREAKS) {
            match first_value(json) {
                Some(Ok(value)) => {
                    // After a break, nothing says whose text a string is, so only a bare record counts.
                    self.search(value, if breaks == 0 { depth } else { DEEPEST });
                    rest = &json[value.get().len()..];
                }
                failed => {
                    let is_cut = failed.is_some_and(|value| value.is_err_and(|cause| cause.is_eof()));
                    // A wrapper also holds other programs' lines, which are not ours to judge.
                    if depth == 0 || json.contains("\"ts\"") {
                        self.damage.get_or_insert((if is_cut { CUT_SHORT } else { BROKEN }, depth > 0));
                    }
                    (rest, breaks) = (&json[1..], breaks + 1);
                }
            }
        }
    }

    fn search(&mut self, value: &RawValue, depth: usize) {
        let json = value.get();
        match json.as_bytes().first() {
            _ if depth > DEEPEST => {}
            Some(b'"') if json.contains('{') => {
                self.search_text(&serde_json::from_str::<String>(json).unwrap_or_default(), depth + 1);
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = serde_json::from_str(json).unwrap_or_default();
                items.into_iter().for_each(|item| self.search(item, depth + 1));
            }
            Some(b'{') => self.search_object(json, depth),
            _ => {}
        }
    }

    fn search_object(&mut self, json: &str, depth: usize) {
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(json).unwrap_or_default();
        if members.contains_key("decision") {
            // JSON has a line break only between its tokens, and a record is printed as one line.
            return self.records.push(json.replace(['\n', '\r'], ""));
        }
        let mut members: Vec<_> = members.into_iter().map(|(key, value)| (heading(&key), value)).collect();
        members.retain(|(key, _)| !is_viewers(key));
        let rank = |key: &str| MESSAGE_KEYS.iter().position(|known| *known == key);
        members.sort_by_key(|(key, _)| rank(key).unwrap_or(usize::MAX));
        let before = self.records.len();
        for (key, value) in members {
            self.search(value, depth + 1);
            if rank(&key).is_some() && self.records.len() > before {
                return;
            }
        }
    }
}

fn first_value(text: &str) -> Option<serde_json::Result<&RawValue>> {
    serde_json::Deserializer::from_str(text).into_iter().next()
}
