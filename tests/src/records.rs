//! All that a service has stored, read without its help and whatever its tables are.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::path::Path;

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use crate::postgres;
use crate::project::Project;

/// Each table's rows as text. On PostgreSQL, bytes are in hexadecimal.
pub fn tables(project: &Project) -> BTreeMap<String, Vec<String>> {
    if let Some(url) = project.database() {
        let names = postgres::sql(url, "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()");
        let all: Vec<_> =
            names.lines().map(|name| format!("SELECT '{name}', to_json(t)::text FROM {name} t")).collect();
        let mut tables: BTreeMap<_, _> = names.lines().map(|name| (name.to_owned(), Vec::new())).collect();
        for (name, row) in postgres::sql(url, &all.join(" UNION ALL ")).lines().filter_map(|line| line.split_once('|'))
        {
            tables.get_mut(name).unwrap().push(row.into());
        }
        return tables;
    }
    let db = Connection::open(project.path("private/service.db")).unwrap();
    let names = rows(&db, "SELECT name FROM sqlite_schema WHERE type = 'table'");
    names.into_iter().map(|name| (name.clone(), rows(&db, &format!("SELECT * FROM {name}")))).collect()
}

/// SQLite's pages, free ones included. PostgreSQL reuses its own only when it gets round to vacuuming.
pub fn pages_in_use(project: &Project) -> Option<u64> {
    let db = project.database().is_none().then(|| Connection::open(project.path("private/service.db")).unwrap())?;
    rows(&db, "PRAGMA page_count")[0].parse().ok()
}

fn rows(db: &Connection, sql: &str) -> Vec<String> {
    let text = |value: ValueRef<'_>| match value {
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => String::from_utf8_lossy(bytes).into_owned(),
        ValueRef::Integer(number) => number.to_string(),
        other => format!("{other:?}"),
    };
    let mut statement = db.prepare(sql).unwrap();
    let (columns, mut found, mut rows) = (statement.column_count(), statement.query([]).unwrap(), Vec::new());
    while let Some(row) = found.next().unwrap() {
        rows.push((0..columns).map(|column| text(row.get_ref_unwrap(column))).collect::<Vec<_>>().join("|"));
    }
    rows
}

/// The contents of every table and file, and what an export of the audit trail shows, by name.
pub struct Everything(BTreeMap<String, String>);

pub fn everything(project: &Project) -> Everything {
    let mut all: BTreeMap<_, _> = tables(project).into_iter().map(|(name, rows)| (name, rows.join("\n"))).collect();
    all.insert("export".into(), project.run(&["audit", "export"]).ok());
    let mut paths = vec![project.path("")];
    while let Some(path) = paths.pop() {
        let name = path.strip_prefix(project.path("")).unwrap().display().to_string();
        if let Ok(entries) = path.read_dir() {
            paths.extend(entries.flatten().map(|entry| entry.path()));
        } else if name.ends_with(".gz") {
            all.insert(name, unzipped(&path));
        } else if !name.starts_with("private/service.db") {
            all.insert(name, String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into());
        }
    }
    Everything(all)
}

impl Everything {
    /// The names of those that hold the text, as it is or in hexadecimal.
    pub fn holders(&self, text: &str) -> Vec<&str> {
        let holds = |contents: &str| contents.contains(text) || contents.contains(&hex::encode(text));
        self.0.iter().filter(|(_, contents)| holds(contents)).map(|(name, _)| name.as_str()).collect()
    }
}

pub fn unzipped(path: &Path) -> String {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap()).read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into()
}

pub fn zipped(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}
