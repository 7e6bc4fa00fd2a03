//! Reading the records of whole files.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::path::PathBuf;

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};

use super::record::Record;
use super::unpack::Unpacker;
use crate::input::{self, Faults};

/// What could not be read.
#[derive(Debug, Default, serde::Serialize)]
pub struct Damage {
    pub broken_lines: u64,
    /// Each names a file, a fault, and the first lines that have it.
    pub warnings: Vec<String>,
}

/// Gives `visit` each record and its JSON, until it has had enough. It is an error if there is none.
pub fn read(
    paths: &[PathBuf],
    progress: Progress,
    mut visit: impl FnMut(&Record, &str) -> ControlFlow<()>,
) -> Result<Damage> {
    check_readable(paths)?;
    let (mut damage, flow, mut has_records) = (Damage::default(), Cell::new(ControlFlow::Continue(())), false);
    let mut take = |_: u64, json: &str, _: &mut Faults| {
        let (record, json) = Record::parse(json)?;
        has_records = true;
        if flow.get().is_continue() {
            flow.set(visit(&record, json));
        }
        Ok(())
    };
    for path in paths {
        let (mut faults, mut unpacker) = (Faults::default(), Unpacker::default());
        let read = input::split_lines(input::open(path, progress)?, |number, line| {
            unpacker.read(number, line, &mut faults, &mut take);
            flow.get()
        });
        read.map_err(|cause| Error::file("read", path, cause))?;
        unpacker.finish(&mut faults, &mut take);
        damage.broken_lines += faults.count();
        damage.warnings.extend(faults.describe(path));
        if flow.get().is_break() {
            break;
        }
    }
    if has_records { Ok(damage) } else { Err(nothing_read(paths, &damage.warnings)) }
}

/// "No findings" must never mean "nothing was read".
pub(crate) fn nothing_read(paths: &[PathBuf], warnings: &[String]) -> Error {
    let files = match paths {
        [path] => format!("`{}` has", path.display()),
        _ => format!("the {} files have", paths.len()),
    };
    let causes: String = warnings.iter().take(8).map(|warning| format!("\n{warning}")).collect();
    Error::new(format!("{files} no log record that can be read{causes}"))
        .help("give the edge's lines of JSON, bare or as a log shipper wraps them, or the CSV of `catgate logs query`")
}

/// A mistyped name should not cost the time that it takes to read the files before it.
pub fn check_readable(paths: &[PathBuf]) -> Result<()> {
    for path in paths.iter().filter(|path| path.as_os_str() != "-") {
        if path.metadata().map_err(|cause| Error::file("read", path, cause))?.is_dir() {
            return Err(Error::file("read", path, "it is a folder").help("name the files in it, such as `logs/*.gz`"));
        }
    }
    Ok(())
}
