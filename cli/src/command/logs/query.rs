use std::io::{self, BufWriter, ErrorKind};
use std::ops::ControlFlow;
use std::time::Duration;

use catgate_control::progress::Progress;
use catgate_control::{Error, Result, time};
use catgate_core::Reason;
use catgate_core::text::quoted;
use catgate_forensics::logs::export::{Export, Format};
use catgate_forensics::logs::follow::Follower;
use catgate_forensics::logs::query::{Query, parse_address};
use catgate_forensics::logs::{self, Record};
use ipnet::IpNet;

use super::source::{Source, warn_of};

const FLUSH_EVERY: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = "A record must match every flag. Repeat a flag to match any of its values.")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// A playback session: the log's `sub`
    #[arg(long, value_name = "ID", allow_hyphen_values = true, value_parser = parse_word)]
    session: Vec<String>,
    /// The log's `token_id`
    #[arg(long, value_name = "ID", allow_hyphen_values = true, value_parser = parse_word)]
    token_id: Vec<String>,
    /// The log's `acct`
    #[arg(long, value_name = "ID", allow_hyphen_values = true, value_parser = parse_word)]
    account: Vec<String>,
    /// The viewer's address, or a prefix such as 203.0.113.0/24
    #[arg(long, value_name = "ADDR", alias = "ip", value_parser = parse_address)]
    address: Vec<IpNet>,
    /// A title: whole segments of the path, or the watermark's title
    #[arg(long, value_name = "NAME", value_parser = parse_word)]
    title: Vec<String>,
    /// A reason, such as ok, expired or revoked
    #[arg(long, value_name = "REASON", value_delimiter = ',', value_parser = parse_word)]
    reason: Vec<String>,
    /// The player's own session id, which it sends as CMCD's `sid`
    #[arg(long, value_name = "ID", allow_hyphen_values = true, value_parser = parse_word)]
    cmcd_sid: Vec<String>,
    /// One of the log's flags, such as buffer_starved
    #[arg(long, value_name = "FLAG", value_delimiter = ',', value_parser = parse_word)]
    flag: Vec<String>,
    /// From this time on: Unix seconds, RFC 3339, a date in UTC, or a time ago such as 15m
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    since: Option<i64>,
    /// Up to this time, which is left out
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    until: Option<i64>,
    /// Print one JSON array [default: a line of JSON for each record]
    #[arg(long, conflicts_with = "follow")]
    json: bool,
    /// Print CSV, with a header
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let Self {
            source,
            session,
            token_id,
            account,
            address,
            title,
            reason,
            cmcd_sid,
            flag,
            since,
            until,
            json,
            csv,
        } = self;
        if since.zip(until).is_some_and(|(since, until)| since >= until) {
            return Err(Error::new("--since must be earlier than --until"));
        }
        // The log may come from a later release, so this is not an error.
        for reason in reason.iter().filter(|&reason| serde_json::from_value::<Reason>(reason.as_str().into()).is_err())
        {
            crate::print::warning(&format!("{} is not a reason that this catgate logs", quoted(reason)));
        }
        let query = Query {
            sessions: session,
            token_ids: token_id,
            accounts: account,
            addresses: address,
            titles: title,
            reasons: reason,
            cmcd_sids: cmcd_sid,
            flags: flag,
            since,
            until,
        };
        let format = if json {
            Format::Json
        } else if csv {
            Format::Csv
        } else {
            Format::JsonLines
        };
        match print_matches(&source, &query, format)? {
            Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
                Err(Error::new(format!("cannot write the records: {cause}")))
            }
            _ => Ok(()),
        }
    }
}

/// The outer error is from reading, and the inner one from writing.
fn print_matches(source: &Source, query: &Query, format: Format) -> Result<io::Result<()>> {
    let mut export = Export::new(BufWriter::new(io::stdout().lock()), format);
    let mut written = Ok(());
    let print = |export: &mut Export<_>, written: &mut io::Result<()>, record: &Record, json: &str| {
        if written.is_ok() && query.matches(record, json) {
            *written = export.write(json);
        }
    };
    if source.follow {
        let (mut follower, mut flow) = (Follower::start(&source.files)?, ControlFlow::Continue(()));
        while flow.is_continue() && written.is_ok() {
            flow = follower.read_for(FLUSH_EVERY, |record, json| print(&mut export, &mut written, record, json))?;
            written = written.and_then(|()| export.flush());
            warn_of(&follower.take_warnings());
        }
    } else {
        // A bar would be drawn through the records.
        let damage = logs::read(&source.files, Progress::Hidden, |record, json| {
            print(&mut export, &mut written, record, json);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        written = written.and_then(|()| export.flush());
        warn_of(&damage.warnings);
    }
    Ok(written.and_then(|()| export.finish()))
}

/// Without the quotes and the comma that come with pasting from a log or a finding.
fn parse_word(pasted: &str) -> Result<String> {
    match pasted.trim_matches(|character: char| character.is_whitespace() || "\"'`“”‘’,".contains(character)) {
        "" => Err(Error::new("it is empty")),
        flag if flag.starts_with("--") => Err(Error::new("expected a value, and got a flag")),
        word => Ok(word.into()),
    }
}

fn parse_moment(text: &str) -> Result<i64> {
    time::parse_time(text).or_else(|error| match time::parse_duration(text) {
        Ok(ago) if text.contains(char::is_alphabetic) => Ok(time::now() - ago.abs()),
        _ => Err(error),
    })
}
