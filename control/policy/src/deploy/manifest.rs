//! A vendor's TOML manifest. Operators and vendors' tools add to it, so a build sets only the keys that are ours.

use toml::{Table, Value};

use super::folder::Folder;
use crate::{Error, Result, input};

pub(super) struct Manifest {
    name: &'static str,
    table: Table,
}

impl Manifest {
    /// The folder's own, or else `template` without the keys that build from a checkout.
    pub fn open(folder: &Folder, name: &'static str, template: &str, checkout_only: &[&str]) -> Result<Self> {
        let existing = folder.existing(name)?;
        let table = input::parse_toml(&folder.path(name), existing.as_deref().unwrap_or(template))?;
        let mut manifest = Self { name, table };
        if existing.is_none() {
            checkout_only.iter().for_each(|key| manifest.remove(key));
        }
        Ok(manifest)
    }

    /// `key` is dotted, and none of its names holds a dot.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) -> Result<()> {
        let mut path: Vec<_> = key.split('.').collect();
        let last = path.pop().unwrap_or_default();
        let parent = (path.into_iter())
            .try_fold(&mut self.table, |table, name| table.entry(name).or_insert(Table::new().into()).as_table_mut());
        let parent = parent.ok_or_else(|| Error::new(format!("`{}` has no table to hold `{key}`", self.name)))?;
        parent.insert(last.into(), value.into());
        Ok(())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        let (first, rest) = key.split_once('.')?;
        rest.split('.').try_fold(self.table.get(first)?, Value::get)?.as_str()
    }

    pub fn remove(&mut self, key: &str) {
        let mut path: Vec<_> = key.split('.').collect();
        let last = path.pop().unwrap_or_default();
        if let Some(parent) =
            path.into_iter().try_fold(&mut self.table, |table, name| table.get_mut(name)?.as_table_mut())
        {
            parent.remove(last);
        }
    }

    /// Removes the members of a table that are not to be kept.
    pub fn retain(&mut self, key: &str, keep: impl Fn(&str) -> bool) {
        if let Some(table) = key.split('.').try_fold(&mut self.table, |table, name| table.get_mut(name)?.as_table_mut())
        {
            table.retain(|name, _| keep(name));
        }
    }

    pub fn save(self, folder: &mut Folder) {
        let note = "# Written by `catgate build`. The next build keeps keys that you add, but not comments.";
        folder.add(self.name, format!("{note}\n{}", self.table));
    }
}
