use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anstream::println;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result, time};
use catgate_core::text::quoted;
use catgate_forensics::input::read_lines;
use catgate_service::ApiError;
use catgate_service::audit::{self, Chain, Head, Query, Verification};
use serde_json::{Map, Value, json};

use super::service::home::HomeArgs;
use super::service::retention::ArchiveArgs;
use crate::print::{self, BAD, GOOD};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show records, oldest first
    List(Selection),
    /// Print records as JSON Lines, each with its hash
    Export(Selection),
    /// Check the chain of hashes; exits 0 if it holds, 1 if it is broken, 2 if it could not run
    Verify {
        #[command(flatten)]
        target: HomeArgs,
        #[command(flatten)]
        archive: ArchiveArgs,
        /// Check a whole export or an archived file, which may be gzipped, in place of the database; - is standard input
        #[arg(long, value_name = "FILE")]
        file: Option<PathBuf>,
        /// A head from an earlier check, which the trail must still hold; repeat for several
        #[arg(long, value_name = "SEQ:HASH")]
        head: Vec<Head>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Selection {
    #[command(flatten)]
    target: HomeArgs,
    #[command(flatten)]
    archive: ArchiveArgs,
    /// Only this kind, such as mint, refresh, refusal, rotation or revocation
    #[arg(long)]
    kind: Option<String>,
    /// Only this account, by its real id
    #[arg(long, value_name = "ID")]
    account: Option<String>,
    /// Only this playback session
    #[arg(long, value_name = "ID")]
    session: Option<String>,
    /// Only this title
    #[arg(long)]
    title: Option<String>,
    /// From this time: Unix seconds or RFC 3339
    #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
    since: Option<i64>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
    until: Option<i64>,
    /// Only records past this `seq`
    #[arg(long, value_name = "SEQ")]
    after: Option<i64>,
    /// At most this many
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
}

impl Args {
    /// Whether the trail is sound.
    pub fn run(self) -> Result<bool> {
        match self.action {
            Action::List(selection) => selection.print(describe).map(|()| true),
            Action::Export(selection) => selection.print(|record| record).map(|()| true),
            Action::Verify { target, archive, file, head, json } => {
                let verification = match file {
                    Some(file) => verify_file(&file, &head, archive.skip_missing)?,
                    None => {
                        let home = target.home()?;
                        audit::verify(&home, &home.existing_database()?, &archive.folder(&home), &head)?
                    }
                };
                report(&verification, json);
                Ok(verification.fault.is_none())
            }
        }
    }
}

fn report(Verification { head, fault, expired, skipped }: &Verification, json: bool) {
    match fault {
        _ if json => println!(
            "{}",
            json!({
                "ok": fault.is_none(), "records": head.seq, "head": head.to_string(), "fault": fault,
                "expired": expired, "skipped": skipped,
            })
        ),
        Some(fault) => println!("{BAD}BROKEN{BAD:#}  {fault}"),
        None => {
            let gone =
                if *expired > 0 { format!(", of which the first {expired} have expired") } else { String::new() };
            println!("{GOOD}SOUND{GOOD:#}  {} records{gone}. Keep this elsewhere, for --head:\n{head}", head.seq);
        }
    }
    if *skipped > 0 {
        print::warning(&format!("{skipped} of the records are not here, and were not checked"));
    }
}

impl Selection {
    fn print(self, show: fn(String) -> String) -> Result<()> {
        let Self { target, archive, kind, account, session, title, since, until, after, limit } = self;
        let query = Query { kind, account, session, title, since, until, after, limit, through: None };
        let home = target.home()?;
        let (mut output, mut is_closed) = (BufWriter::new(std::io::stdout().lock()), false);
        let mut check = |written: std::io::Result<()>| {
            is_closed = written.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::BrokenPipe);
            written.map_err(|cause| ApiError::unavailable(format!("cannot write the records: {cause}")))
        };
        let each = |record| check(writeln!(output, "{}", show(record)));
        let printed = audit::query(&home.existing_database()?, Some(&archive.folder(&home)), &query, each);
        let printed = printed.and_then(|_| check(output.flush()));
        if is_closed { Ok(()) } else { Ok(printed?) }
    }
}

/// Values stay JSON, so that none can act on a terminal.
fn describe(record: String) -> String {
    let Ok(mut members) = serde_json::from_str::<Map<String, Value>>(&record) else { return quoted(&record) };
    let opened = members.remove("opened_with").unwrap_or_default();
    let gone = [("sealed", "account"), ("sealed_ip", "ip")].map(|(part, name)| {
        (members.remove(part).is_some() && opened[part].is_null()).then(|| format!("{name}=(erased)"))
    });
    let [seq, ts, kind, ..] = ["seq", "ts", "kind", "v", "subject", "prev", "hash"].map(|name| {
        let value = members.remove(name).unwrap_or_default();
        value.to_string().trim_matches('"').to_owned()
    });
    let rest = members.iter().map(|(name, value)| format!("{name}={value}"));
    let rest: Vec<_> = gone.into_iter().flatten().chain(rest).collect();
    format!("{seq:>6}  {ts:24}  {kind:10}  {}", rest.join(" ")).replace(char::is_control, "\u{fffd}")
}

fn verify_file(path: &Path, anchors: &[Head], skips_missing: bool) -> Result<Verification> {
    let (mut chain, mut outcome) = (Chain::new(anchors, skips_missing), None);
    let (_, faults) = read_lines(path, Progress::Shown, |_, line, _| {
        outcome = Some(outcome.take().unwrap_or(Ok(())).and_then(|()| chain.add_exported(line)));
    })?;
    outcome.unwrap_or_else(|| Err(Error::new(format!("`{}` has no records", path.display()))))?;
    let verification = chain.finish()?;
    Ok(Verification { fault: verification.fault.or(faults.describe(path).pop()), ..verification })
}
