//! Leading many references in turn. Most share a folder, which is then resolved only once.

use super::links::{ANY_FILE, Base, Change, Form, Links, add_parameter};
use super::place::tidy;
use super::scan;
use super::splice::Fault;
use crate::base::text::lossy;

/// Leads references that have the same bases.
pub(super) struct Leader<'l> {
    links: &'l Links<'l>,
    bases: &'l [Base],
    form: Form,
    /// A plain relative reference needs no look.
    is_settled: bool,
    has_compromised: bool,
    /// The last folder as it was written, and what became of it. Most documents name one thousands of times.
    last_folder: Option<(Vec<u8>, Change)>,
    written: Vec<u8>,
}

impl<'l> Leader<'l> {
    /// For references that each must work from every one of `bases`.
    pub fn new(links: &'l Links<'l>, bases: &'l [Base], form: Form) -> Result<Self, Fault> {
        bases.iter().try_for_each(|base| links.spend(base.bytes()))?;
        let is_settled = bases.iter().all(|base| links.is_settled(base));
        Ok(Self { links, bases, form, is_settled, has_compromised: false, last_folder: None, written: Vec::new() })
    }

    /// Whether a reference could be made to work from only some of the bases.
    pub fn has_compromised(&self) -> bool {
        self.has_compromised
    }

    /// The short way, for a file with an ordinary name in the same folder as the last, at the start of `text`.
    ///
    /// Returns the lengths of the folder and of the whole reference, and what to write in place of the folder.
    #[inline(always)]
    pub fn again(&self, text: &[u8]) -> Option<(usize, usize, Option<&[u8]>)> {
        let Some((folder, change)) = &self.last_folder else { return None };
        let name = scan::name(scan::after(text, folder)?);
        if name == 0 {
            return None;
        }
        match change {
            None => Some((folder.len(), folder.len() + name, None)),
            Some((start, false)) => Some((folder.len(), folder.len() + name, Some(start.as_bytes()))),
            Some((_, true)) => None,
        }
    }

    /// How far a reference at the start of `text` goes with ordinary names alone, where those need no change.
    #[inline(always)]
    pub fn plain(&self, text: &[u8]) -> Option<usize> {
        let mut end = 0;
        while self.is_settled
            && let Some(rest) = text.get(end..)
        {
            let length = scan::name(rest);
            match rest.get(length) {
                _ if length == 0 => break,
                Some(b'/') => end += length + 1,
                _ => return Some(end + length),
            }
        }
        None
    }

    pub fn text(&mut self, reference: &str) -> Result<Option<String>, Fault> {
        let reference = reference.trim_matches(|character| character <= ' ');
        Ok(self.bytes(reference.as_bytes())?.map(|led| lossy(led).into_owned()))
    }

    /// What to write in place of `reference`, which has no space around it. `None` to leave it.
    pub fn bytes(&mut self, reference: &[u8]) -> Result<Option<&[u8]>, Fault> {
        let in_last = self.last_folder.as_ref().and_then(|(folder, _)| scan::after(reference, folder));
        let mut uncached = None;
        let rest = match in_last.filter(|rest| is_file(rest)) {
            Some(file) => file,
            None if reference.first().is_none_or(|&first| first == b'#') => return Ok(None),
            None if self.is_settled && is_plain(reference) => return Ok(None),
            None => self.look(reference, &mut uncached)?,
        };
        let change = uncached.as_ref().or(self.last_folder.as_ref().map(|(_, change)| change));
        let Some(Some((start, needs_query))) = change else { return Ok(None) };
        self.written.clear();
        self.written.extend_from_slice(start.as_bytes());
        self.written.extend_from_slice(rest);
        if let Some((name, token)) = needs_query.then(|| self.links.give_parameter()).flatten() {
            add_parameter(&mut self.written, &[name, "=", token].concat());
        }
        Ok(Some(self.written.as_slice()).filter(|&written| written != reference))
    }

    /// Works out the change for the start of a reference, and returns the rest. Only that of a folder is kept.
    fn look<'r>(&mut self, reference: &'r [u8], uncached: &mut Option<Change>) -> Result<&'r [u8], Fault> {
        let cut = |at: Option<usize>| reference.split_at_checked(at.unwrap_or(reference.len())).unwrap_or_default();
        let (head, suffix) = cut(reference.iter().position(|byte| matches!(byte, b'?' | b'#')));
        let (folder, file) = cut(Some(head.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1)));
        // After nothing but a scheme and slashes comes a host, and not a file.
        let is_host_next = || match tidy(&lossy(folder)).as_str() {
            "" | "/" => false,
            folder => matches!(folder.trim_end_matches('/').bytes().next_back(), None | Some(b':')),
        };
        if !is_file(file) || is_host_next() {
            *uncached = Some(self.change(&lossy(head))?);
            return Ok(suffix);
        }
        let mut change = self.change(&[&lossy(folder), ANY_FILE].concat())?;
        change.iter_mut().for_each(|(start, _)| start.truncate(start.len().saturating_sub(ANY_FILE.len())));
        self.last_folder = Some((folder.into(), change));
        Ok(reference.get(folder.len()..).unwrap_or_default())
    }

    fn change(&mut self, written: &str) -> Result<Change, Fault> {
        let (change, suits_all) = self.links.change(self.bases, written, self.form)?;
        self.has_compromised |= !suits_all;
        Ok(change)
    }
}

/// Whether a reference only goes down from its base: it has no scheme, host, root or dot segment.
fn is_plain(reference: &[u8]) -> bool {
    let mut starts_name = true;
    for &byte in reference {
        match byte {
            b'/' | b'.' | b'%' | b'?' | b'#' | b' ' if starts_name => return false,
            b'?' | b'#' => break,
            b':' | b'\\' | b'{' | 0..b' ' => return false,
            _ => starts_name = byte == b'/',
        }
    }
    !reference.is_empty()
}

/// Whether it is plain, and names no folder.
fn is_file(reference: &[u8]) -> bool {
    is_plain(reference) && reference.iter().find(|byte| matches!(byte, b'/' | b'?' | b'#')) != Some(&b'/')
}
