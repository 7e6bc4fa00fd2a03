//! Reading the edge's logs, as files or as they grow, and picking records out of them.

pub mod export;
pub mod follow;
pub mod query;
mod record;
mod tail;

use std::ops::ControlFlow;
use std::path::PathBuf;

use catgate_control::{Error, Result};

pub use self::record::{Record, Text};
use crate::input::{self, Faults};
use crate::progress::Progress;

/// What could not be read.
#[derive(Debug, Default, serde::Serialize)]
pub struct Damage {
    pub broken_lines: u64,
    /// Each names a file, a fault, and the first lines that have it.
    pub warnings: Vec<String>,
}

/// Gives `visit` each record and its JSON, until it has had enough.
pub fn read(
    paths: &[PathBuf],
    progress: Progress,
    mut visit: impl FnMut(&Record, &str) -> ControlFlow<()>,
) -> Result<Damage> {
    check_readable(paths)?;
    let (mut damage, mut flow) = (Damage::default(), ControlFlow::Continue(()));
    for path in paths {
        let mut faults = Faults::default();
        let read = input::split_lines(input::open(path, progress)?, |number, line| {
            match line.and_then(Record::parse) {
                Ok((record, json)) => flow = visit(&record, json),
                Err(fault) => faults.note(number, fault),
            }
            flow
        });
        read.map_err(|cause| Error::file("read", path, cause))?;
        damage.broken_lines += faults.count();
        damage.warnings.extend(faults.describe(path));
        if flow.is_break() {
            break;
        }
    }
    Ok(damage)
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
