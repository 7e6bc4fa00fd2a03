//! Who holds a verified token: a playback session, or where the token has no `sub`, the token itself.

use std::collections::HashMap;

use crate::logs::{Record, Text};

/// The number of a request with no verified token.
pub const NOBODY: u32 = 0;

#[derive(Debug)]
pub struct Holder {
    pub iss: Box<str>,
    /// The `sub`, or else the `token_id`.
    pub id: Box<str>,
    pub is_session: bool,
    pub acct: Box<str>,
}

/// An `iss` and an `acct`.
pub type Account<'a> = (&'a str, &'a str);

/// Gives each holder a number, so that a request need not carry its names.
#[derive(Default)]
pub struct Holders {
    numbers: HashMap<Box<[u8]>, u32>,
    /// Holder 1 comes first.
    holders: Vec<Holder>,
    /// Numbers that were forgotten, and can be given again.
    free: Vec<u32>,
    key: Vec<u8>,
}

impl Holders {
    pub fn number_of(&mut self, record: &Record) -> u32 {
        let (iss, sub, acct) = (Text::of(&record.iss), Text::of(&record.sub), Text::of(&record.acct));
        let is_session = !sub.is_empty();
        let id = if is_session { sub } else { Text::of(&record.token_id) };
        if id.is_empty() {
            return NOBODY;
        }
        write_key(&mut self.key, iss, id, is_session);
        if let Some(&number) = self.numbers.get(self.key.as_slice()) {
            // Should the lines disagree, their order must not decide.
            let known = &mut self.holders[number as usize - 1].acct;
            if acct > &**known {
                *known = acct.into();
            }
            return number;
        }
        let holder = Holder { iss: iss.into(), id: id.into(), is_session, acct: acct.into() };
        let number = self.free.pop().unwrap_or(self.holders.len() as u32 + 1);
        match self.holders.get_mut(number as usize - 1) {
            Some(forgotten) => *forgotten = holder,
            None => self.holders.push(holder),
        }
        self.numbers.insert(self.key.as_slice().into(), number);
        number
    }

    pub fn get(&self, number: u32) -> Option<&Holder> {
        self.holders.get((number as usize).checked_sub(1)?)
    }

    pub fn account(&self, number: u32) -> Option<Account<'_>> {
        self.get(number).filter(|holder| !holder.acct.is_empty()).map(|holder| (&*holder.iss, &*holder.acct))
    }

    /// The holders of each account that has several, in order. An account with one cannot play two streams at once.
    pub fn by_account(&self, numbers: impl Iterator<Item = u32>) -> Vec<Vec<u32>> {
        let mut numbers: Vec<_> = numbers.filter(|&number| self.account(number).is_some()).collect();
        numbers.sort_unstable_by_key(|&number| (self.account(number), number));
        let accounts = numbers.chunk_by(|&one, &other| self.account(one) == self.account(other));
        accounts.filter(|holders| holders.len() > 1).map(Vec::from).collect()
    }

    /// Each number that has been given.
    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        1..=self.holders.len() as u32
    }

    pub fn forget(&mut self, number: u32) {
        if let Some(holder) = (number as usize).checked_sub(1).and_then(|index| self.holders.get(index)) {
            write_key(&mut self.key, &holder.iss, &holder.id, holder.is_session);
            self.free.extend(self.numbers.remove(self.key.as_slice()));
        }
    }
}

/// UTF-8 never holds the bytes that part the two names.
fn write_key(key: &mut Vec<u8>, iss: &str, id: &str, is_session: bool) {
    key.clear();
    key.extend_from_slice(iss.as_bytes());
    key.push(if is_session { 0xff } else { 0xfe });
    key.extend_from_slice(id.as_bytes());
}
