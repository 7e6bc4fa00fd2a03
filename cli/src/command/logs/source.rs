//! The logs to read.

use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Source {
    /// The edge's logs, in any order, which may be gzipped; - is standard input
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    /// Go on reading as the files grow, through rotation and truncation
    #[arg(long, short)]
    pub follow: bool,
}

pub(super) fn warn_of(warnings: &[String]) {
    warnings.iter().for_each(|warning| crate::print::warning(warning));
}
