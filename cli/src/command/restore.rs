use std::path::PathBuf;

use anstream::println;
use catgate_control::{Result, time};
use catgate_core::text::quoted;
use catgate_service::backup::{self, Proof, Restored};
use serde_json::json;

use crate::print::{self, GOOD};

#[derive(clap::Args)]
pub struct Args {
    /// A file from `catgate backup`
    file: PathBuf,
    /// A new or an empty folder
    folder: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self, database: Option<&str>) -> Result<()> {
        let Restored { policy, taken, files, revocations, proofs } =
            backup::restore(&self.file, &self.folder, database)?;
        let policy = policy.display().to_string();
        for skipped in proofs.iter().map(|proof| proof.skipped).filter(|skipped| *skipped > 0) {
            print::warning(&format!(
                "{skipped} audit records are in archived files that the backup lacks, and were not checked"
            ));
        }
        if self.json {
            println!(
                "{}",
                json!({ "policy": policy, "taken": taken, "files": files, "revocations": revocations, "services": proofs })
            );
            return Ok(());
        }
        println!("{GOOD}RESTORED{GOOD:#}  {files} files, as they were at {}", time::show(taken));
        println!("  policy        {policy} loads\n  revocations   {revocations} in force");
        for Proof { issuer, records, kid, content_keys, .. } in &proofs {
            println!("  service       {} started, answered and stopped", quoted(issuer));
            println!("  audit trail   {records} records are sound");
            println!("  signing key   {} signed a token that the policy accepts", quoted(kid));
            println!("  content keys  {content_keys} opened");
        }
        Ok(())
    }
}
