mod services;
mod wanted;

use std::path::Path;

use anstream::println;
use catgate_control::policy::Policy;
use catgate_control::revocation::{Change, Feed, Kind, Revocations, Target};
use catgate_control::{Result, time};
use catgate_core::text::quoted;

use self::services::{Accounts, Services};
use self::wanted::Wanted;
use super::{ClockArg, PolicyArg};
use crate::print::{self, FAINT};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
#[command(group = clap::ArgGroup::new("accounts").multiple(true))]
pub struct Args {
    #[command(flatten)]
    policy: PolicyArg,
    #[command(flatten)]
    wanted: Wanted,
    /// Take the revocation back
    #[arg(long)]
    undo: bool,
    /// Show what is revoked, and change nothing
    #[arg(long, group = "what", conflicts_with_all = Wanted::FLAGS)]
    list: bool,
    /// Put back whatever a damaged or missing journal has lost, as any other change also does
    #[arg(long, group = "what", conflicts_with_all = Wanted::FLAGS, conflicts_with = "list")]
    mend: bool,
    /// Print each entry as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    clock: ClockArg,
}

/// The journal for a command that adds to it, which a broken policy must not stop.
pub fn open(policy: &Path) -> Result<(Feed, Revocations)> {
    let feed = Feed::load_or_salvage(policy)?;
    if feed.issuers.is_empty() {
        let file = feed.file.display();
        print::warning(&format!(
            "the policy is broken: its journal is taken to be `{file}`, and new entries never lapse"
        ));
    }
    let revocations = Services::of(policy, &feed).revocations(&feed);
    Ok((feed, revocations))
}

/// Stops a command that would fill an edge from a journal that has lost something.
pub fn check_journal(policy: &Path) -> Result<()> {
    let feed = Feed::load(policy)?;
    Services::of(policy, &feed).revocations(&feed).check()
}

impl Args {
    pub fn run(mut self) -> Result<()> {
        self.wanted.identify_tokens(&self.policy.path)?;
        let (feed, mut revocations) = open(&self.policy.path)?;
        if self.list {
            revocations.check()?;
            let in_force = revocations.in_force(self.clock.now());
            self.show(in_force.iter().copied());
            self.say(in_force.is_empty().then_some("Nothing is revoked."));
            return Ok(());
        }
        let changes =
            if self.mend { revocations.mend().map(|()| Vec::new()) } else { self.change(&feed, &mut revocations) };
        revocations.take_warnings().iter().for_each(|warning| print::warning(warning));
        let changes = changes?;
        self.show(&changes);
        if self.mend {
            self.say(Some(format!("The journal is sound, at sequence {}.", revocations.sequence())));
            return Ok(());
        }
        self.say(Some(format!(
            "{FAINT}`catgate sim` follows this at once. `catgate publish` takes it to a deployed edge.{FAINT:#}"
        )));
        let has_withdrawn_key = changes.iter().any(|change| change.kind == Kind::Key && !change.undo);
        self.say(has_withdrawn_key.then_some(
            "Its viewers need a new key. The token service sees to that; otherwise run `catgate keys rotate`.",
        ));
        // Last, since a large catalogue takes a while to read.
        if let Err(error) = Policy::load(&self.policy.path) {
            print::warning(&format!("that is on record, but the policy does not load: {}", error.to_line()));
        }
        Ok(())
    }

    fn change(&self, feed: &Feed, revocations: &mut Revocations) -> Result<Vec<Change>> {
        let accounts = match self.wanted.has_accounts() {
            true => Services::of(&self.policy.path, feed).accounts(feed, self.wanted.issuer.as_deref())?,
            false => Accounts::default(),
        };
        if self.undo {
            let is_revoked =
                |target: &Target| revocations.of(target.kind, &target.id, self.clock.now()).next().is_some();
            let targets = self.wanted.targets(feed, &accounts, Some(&is_revoked))?;
            return revocations.undo(&targets, self.clock.now());
        }
        let targets = self.wanted.targets(feed, &accounts, None)?;
        let mut changes = revocations.revoke(feed, &targets, self.clock.now())?;

        // A running service may have refreshed a token between our look at the clock and the write.
        if self.clock.now.is_none() && self.wanted.before.is_none() {
            let mut missed = Vec::new();
            for (target, change) in targets.iter().zip(&changes).filter(|(target, _)| target.last_issued.is_some()) {
                // A failure here must not hide what has been written.
                let known = accounts.targets(&target.id).unwrap_or_default();
                let last_issued = known.into_iter().filter_map(|known| known.last_issued).max();
                missed.extend((last_issued >= change.scope.before).then(|| Target { last_issued, ..target.clone() }));
            }
            changes.extend(revocations.revoke(feed, &missed, time::now())?);
        }
        Ok(changes)
    }

    fn show<'a>(&self, changes: impl IntoIterator<Item = &'a Change>) {
        for change in changes {
            println!("{}", if self.json { serde_json::json!(change).to_string() } else { describe(change) });
        }
    }

    /// Prints a line that is for people only.
    fn say(&self, line: Option<impl std::fmt::Display>) {
        line.into_iter().filter(|_| !self.json).for_each(|line| println!("{line}"));
    }
}

fn describe(change: &Change) -> String {
    let (scope, named) = (&change.scope, format!("{} {}", change.kind, quoted(&change.id)));
    let issuer = scope.issuer.as_ref().map(|issuer| format!(" of {}", quoted(issuer))).unwrap_or_default();
    if change.undo {
        return format!("{named}{issuer} is no longer revoked");
    }
    let before = scope.before.map(|before| format!(" for tokens issued before {}", time::show(before)));
    let until = scope.until.map_or("for good".into(), |until| format!("until {}", time::show(until)));
    let note = change.note.as_ref().map(|note| format!(": {}", quoted(note)));
    format!("{named}{issuer} is revoked{}, {until}{}", before.unwrap_or_default(), note.unwrap_or_default())
}
