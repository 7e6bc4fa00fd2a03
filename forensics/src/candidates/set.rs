//! The candidates, wherever they were read from.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;

use catgate_core::config::Bias;
use indexmap::IndexMap;

use crate::input::{Faults, Input};

/// Each identity once, however many lines name it.
#[derive(Debug, Default)]
pub struct Candidates {
    /// In the order of reading, which is that of memory: a search in any other order mostly waits for the cache.
    pub(super) accounts: IndexMap<Box<str>, Account>,
    /// Only where the candidates came from logs.
    pub logged: Option<Logged>,
    pub inputs: Vec<Input>,
    pub warnings: Vec<String>,
}

/// What the logs say of how the title was marked.
#[derive(Debug, Default)]
pub struct Logged {
    pub markings: Vec<(String, Bias)>,
    /// From the first position served to the last.
    pub positions: Option<RangeInclusive<u64>>,
    /// A few, to show what might have been meant.
    pub(super) other_titles: BTreeSet<String>,
}

#[derive(Debug)]
pub(super) enum Account {
    Unknown,
    Known(Box<str>),
    /// Naming either might be naming the wrong one.
    Disputed,
}

impl Candidates {
    pub fn identities(&self) -> Vec<&str> {
        self.accounts.keys().map(AsRef::as_ref).collect()
    }

    pub fn account(&self, identity: &str) -> Option<&str> {
        match self.accounts.get(identity)? {
            Account::Known(account) => Some(account),
            Account::Unknown | Account::Disputed => None,
        }
    }

    pub(super) fn add(&mut self, identity: &str, account: Option<&str>, line: u64, faults: &mut Faults) {
        let stated = || account.map_or(Account::Unknown, |account| Account::Known(account.into()));
        match self.accounts.get_mut(identity) {
            None => drop(self.accounts.insert(identity.into(), stated())),
            Some(held @ Account::Unknown) => *held = stated(),
            Some(held) => {
                if matches!((&*held, account), (Account::Known(known), Some(account)) if **known != *account) {
                    *held = Account::Disputed;
                    faults.note(line, "with a second account for an id, which is then shown with neither");
                }
            }
        }
    }

    pub(super) fn finish_file(&mut self, path: &Path, input: Input, faults: &Faults) {
        self.inputs.push(input);
        self.warnings.extend(faults.describe(path));
    }

    /// Why there are none, as far as the faults say.
    pub(super) fn no_candidates(&self, message: String) -> catgate_control::Error {
        catgate_control::Error::new(
            self.warnings.iter().take(8).fold(message, |text, warning| format!("{text}\n{warning}")),
        )
    }
}
