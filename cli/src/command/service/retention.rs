//! The service's flags for retention, and the command that erases an account.

use std::path::PathBuf;

use anstream::println;
use catgate_control::revocation::Feed;
use catgate_control::time::{self, DAY};
use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use catgate_service::audit::Folder;
use catgate_service::{Erasure, Home, Retention, erase};

use super::home::HomeArgs;
use crate::print::{self, GOOD};

#[derive(clap::Args)]
pub struct AuditFolderArg {
    /// The folder of archived audit records [default: audit, beside the service's other files]
    #[arg(long = "audit-folder", id = "audit-folder", value_name = "FOLDER", env = "CATGATE_AUDIT_FOLDER")]
    pub path: Option<PathBuf>,
}

/// For commands that read archived records.
#[derive(clap::Args)]
pub struct ArchiveArgs {
    #[command(flatten)]
    pub audit_folder: AuditFolderArg,
    /// Go on without the archived records that are not here
    #[arg(long)]
    pub skip_missing: bool,
}

impl ArchiveArgs {
    pub fn folder(&self, home: &Home) -> Folder {
        Folder::of(home, self.audit_folder.path.as_deref(), self.skip_missing)
    }
}

#[derive(clap::Args)]
pub struct RetentionArgs {
    /// Delete playback sessions, leases and subscriptions this long after they end, such as 90d [default: never]
    #[arg(long, value_name = "DURATION", value_parser = parse_days)]
    keep_sessions: Option<i64>,
    /// Forget viewers' addresses after this long, in archived records too [default: never]
    #[arg(long, value_name = "DURATION", value_parser = parse_days)]
    keep_addresses: Option<i64>,
    /// Move audit records from the database to files after this long [default: never]
    #[arg(long, value_name = "DURATION", value_parser = parse_days)]
    archive_after: Option<i64>,
    /// Delete archived audit records once they are this old [default: 7y]
    #[arg(long, value_name = "DURATION", value_parser = parse_days, requires = "archive_after")]
    keep_audit: Option<i64>,
    #[command(flatten)]
    audit_folder: AuditFolderArg,
}

impl RetentionArgs {
    pub fn settings(self) -> Result<Retention> {
        let Self { keep_sessions: sessions, keep_addresses: addresses, archive_after, keep_audit, audit_folder } = self;
        let audit = keep_audit.unwrap_or(Retention::default().audit);
        if archive_after.is_some_and(|after| after > audit) {
            return Err(Error::new(
                "--archive-after is longer than --keep-audit, so each file would be deleted as it is made",
            ));
        }
        Ok(Retention { sessions, addresses, archive_after, audit, folder: audit_folder.path })
    }
}

/// A day or more. What it deletes cannot be put back, so `90` and `6m` must not pass for days and months.
fn parse_days(text: &str) -> Result<i64> {
    let years = text.trim().strip_suffix('y').and_then(|years| years.parse::<u8>().ok());
    match years.map_or_else(|| time::parse_duration(text), |years| Ok(Retention::years(years))) {
        Ok(seconds @ DAY..) => Ok(seconds),
        _ => Err(Error::new("expected a day or more, in days, weeks or years, such as 30d, 26w or 7y")),
    }
}

#[derive(clap::Args)]
pub struct EraseArgs {
    #[command(flatten)]
    target: HomeArgs,
    /// The account's real id, exactly as the back end gives it
    account: String,
    /// Then rewrite the SQLite file, so that it keeps no trace; the service cannot write meanwhile
    #[arg(long)]
    vacuum: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl EraseArgs {
    pub fn run(self) -> Result<()> {
        let home = self.target.home()?;
        let (database, feed) = (home.existing_database()?, Feed::load(&self.target.policy.path)?);
        if self.vacuum && database.is_shared() {
            return Err(Error::new("--vacuum is for SQLite")
                .help("on PostgreSQL, erase without it, and then run `VACUUM FULL`"));
        }
        let erased = erase(&database, &feed, &self.account, time::now() * 1000);
        // Also for an account that has gone already, such as through the service's route.
        if self.vacuum && erased.as_ref().map_or_else(|error| error.code == "not_found", |_| true) {
            database.vacuum()?;
        }
        let erased = erased?;
        if home.is_shared() && home.file("service.db").exists() {
            print::warning(&format!(
                "`{}` is from before the move, and may still name it",
                home.file("service.db").display()
            ));
        }
        if self.json {
            println!("{}", serde_json::json!(erased));
            return Ok(());
        }
        println!("{GOOD}ERASED{GOOD:#}  {}", quoted(&self.account));
        erased.deleted.iter().for_each(|(table, count)| println!("{count:>6}  {table}"));
        warn_of_what_is_left(&erased);
        Ok(())
    }
}

fn warn_of_what_is_left(&Erasure { revocations_kept, version_1_records, version_1_files, .. }: &Erasure) {
    for (count, what) in [
        (revocations_kept, "revocations that stay until they lapse, after which you can erase it again"),
        (version_1_records, "audit records of version 1 that still name it, until they expire"),
        (version_1_files, "archived files with records of version 1, which may name it"),
    ] {
        if count > 0 {
            print::warning(&format!("{what}: {count}"));
        }
    }
}
