use std::path::PathBuf;

use anstream::println;
use catgate_control::Result;
use catgate_core::text::quoted;
use catgate_service::backup::{self, Elsewhere, Taken};
use serde_json::json;

use super::PolicyArg;
use super::service::home::MasterKeysArg;
use super::service::retention::ArchiveArgs;
use crate::print::{self, shell_word};

#[derive(clap::Args)]
pub struct Args {
    /// The file to write, such as backup.tar.gz; it holds every key
    file: PathBuf,
    #[command(flatten)]
    policy: PolicyArg,
    #[command(flatten)]
    master_keys: MasterKeysArg,
    #[command(flatten)]
    archive: ArchiveArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let ArchiveArgs { audit_folder, skip_missing } = self.archive;
        let elsewhere = Elsewhere {
            master_keys: self.master_keys.path,
            audit_folder: audit_folder.path,
            skips_missing: skip_missing,
        };
        let Taken { files, bytes, issuers, skipped } = backup::take(&self.policy.path, &self.file, &elsewhere)?;
        if skipped > 0 {
            print::warning(&format!(
                "{skipped} of the archived audit files are not here, and so are not in the backup"
            ));
        }
        let name = self.file.display().to_string();
        if self.json {
            println!(
                "{}",
                json!({ "file": name, "files": files, "bytes": bytes, "issuers": issuers, "skipped": skipped })
            );
            return Ok(());
        }
        let services = match issuers.as_slice() {
            [] => "no service's database, since there is none".into(),
            _ => {
                format!("the database of {}", issuers.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(" and "))
            }
        };
        println!("Wrote {name}: {files} files in {} kB, with {services}.", bytes.div_ceil(1000));
        println!("It holds every key, so keep it secret. To try it: catgate restore {} FOLDER", shell_word(&name));
        Ok(())
    }
}
