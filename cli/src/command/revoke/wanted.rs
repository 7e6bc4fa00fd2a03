//! Turning the ids that a person gives into targets.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use catgate_control::pasted::{foreign_token, token_id};
use catgate_control::policy::Policy;
use catgate_control::revocation::{Feed, Kind, Target};
use catgate_control::{Error, Result, table, time};
use catgate_core::text::quoted;

use super::services::Accounts;
use crate::command::pasted;
use crate::print;

#[derive(clap::Args)]
pub struct Wanted {
    /// A playback session, with each token that it has or gets: the log's `sub`
    #[arg(long, value_name = "ID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    session: Vec<String>,
    /// One token, with its renewals: the log's `token_id`
    #[arg(long, value_name = "ID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    token_id: Vec<String>,
    /// The same, given as the token itself or as a URL that carries it, in any format
    #[arg(long, value_name = "TOKEN|URL", group = "what", allow_hyphen_values = true)]
    token: Vec<String>,
    /// Each token that an account has been given so far: the log's `acct`, or its id in the token service
    #[arg(long, value_name = "ID", groups = ["what", "accounts"], allow_hyphen_values = true, value_parser = parse_id)]
    account: Vec<String>,
    /// A signing key, with each token that it signed or will sign
    #[arg(long, value_name = "KID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    key: Vec<String>,
    /// The playback sessions in a file: one a line, or CSV with a column `sub` or `session`
    #[arg(long, value_name = "FILE", group = "what")]
    session_file: Vec<PathBuf>,
    /// The tokens in a file: one id a line, or CSV with a column `token_id`
    #[arg(long, value_name = "FILE", group = "what")]
    token_id_file: Vec<PathBuf>,
    /// The accounts in a file: one a line, or CSV with a column `account` or `acct`
    #[arg(long, value_name = "FILE", groups = ["what", "accounts"])]
    account_file: Vec<PathBuf>,
    /// Every key that this folder can sign with: current, standby and past
    #[arg(long, group = "what", conflicts_with = "undo")]
    all_keys: bool,
    /// Only the account's tokens issued before this: Unix seconds or RFC 3339
    #[arg(long, value_name = "TIME", requires = "accounts", conflicts_with = "undo", value_parser = time::parse_time)]
    pub before: Option<i64>,
    /// Only this issuer's tokens [default: any issuer's]
    #[arg(long, value_name = "NAME")]
    pub issuer: Option<String>,
    /// Why, for whoever reads the list
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
}

impl Wanted {
    pub const FLAGS: [&str; 12] = [
        "token",
        "session",
        "token_id",
        "account",
        "key",
        "session_file",
        "token_id_file",
        "account_file",
        "all_keys",
        "issuer",
        "note",
        "undo",
    ];

    /// Takes each pasted token as its id.
    pub fn identify_tokens(&mut self, policy: &Path) -> Result<()> {
        if self.token.is_empty() {
            return Ok(());
        }
        // A broken policy must not stop a revocation.
        let names = Policy::load(policy).map(|policy| policy.bundle.carriers).unwrap_or_default();
        let ids = self.token.iter().map(|token| token_id(token, &names));
        self.token = ids.collect::<Result<_>>()?;
        Ok(())
    }

    pub fn has_accounts(&self) -> bool {
        !self.account.is_empty() || !self.account_file.is_empty()
    }

    /// `is_revoked` is given when the targets are to be taken back.
    pub fn targets(
        &self,
        feed: &Feed,
        accounts: &Accounts,
        is_revoked: Option<&dyn Fn(&Target) -> bool>,
    ) -> Result<Vec<Target>> {
        let mut ids: Vec<_> = self.token.iter().map(|id| (Kind::Token, id.clone())).collect();
        for (kind, typed, files, headings) in [
            (Kind::Session, &self.session, self.session_file.as_slice(), table::SESSION),
            (Kind::Token, &self.token_id, &self.token_id_file, table::TOKEN),
            (Kind::Account, &self.account, &self.account_file, table::ACCOUNT),
            (Kind::Key, &self.key, &[], &[]),
        ] {
            for text in typed {
                ids.extend(self.read(kind, text, feed, accounts, is_revoked)?.into_iter().map(|id| (kind, id)));
            }
            for file in files {
                ids.extend(table::read_ids(file, headings)?.into_iter().map(|id| (kind, id)));
            }
        }
        if self.all_keys {
            ids.extend(self.own_keys(feed)?.into_iter().map(|kid| (Kind::Key, kid)));
        }

        let (mut targets, mut unknown, mut has_pseudonyms) = (Vec::new(), Vec::new(), false);
        for (kind, id) in ids {
            let known = if kind == Kind::Account { accounts.targets(&id)? } else { Vec::new() };
            has_pseudonyms |= known.iter().any(|target| target.id != id);
            if known.is_empty() {
                unknown.extend((kind == Kind::Account && accounts.has_service()).then(|| id.clone()));
                targets.push(Target::new(kind, id));
            }
            targets.extend(known);
        }
        warn_of_unknown(&unknown);
        if has_pseudonyms && feed.issuers(self.issuer.as_deref()).count() > 1 {
            print::warning(
                "the account is the token service's: for another issuer's `acct` of that name, give --issuer",
            );
        }
        let mut seen = HashSet::new();
        targets.retain(|target| seen.insert((target.kind, target.id.clone())));
        Ok(targets.into_iter().map(|target| self.complete(target)).collect())
    }

    fn complete(&self, target: Target) -> Target {
        let before = self.before.filter(|_| target.kind == Kind::Account);
        Target { issuer: self.issuer.clone(), before, note: self.note.clone(), ..target }
    }

    /// A flag's value may be a list, or one id with a comma in it. Where nothing tells which, it is both.
    fn read(
        &self,
        kind: Kind,
        text: &str,
        feed: &Feed,
        accounts: &Accounts,
        is_revoked: Option<&dyn Fn(&Target) -> bool>,
    ) -> Result<Vec<String>> {
        let target = |id: &str| self.complete(Target::new(kind, id));
        let parts = text.split([',', '\n']).map(pasted).filter(|part| !part.is_empty());
        let mut ids: Vec<_> = parts.map(String::from).collect();
        let is_known = match kind {
            Kind::Account => !accounts.targets(text)?.is_empty(),
            Kind::Key => target(text).check(feed).is_ok(),
            // A whole token is refused, which its pieces would not be.
            Kind::Session | Kind::Token => foreign_token(text, &Default::default()).is_ok_and(|token| token.is_some()),
        };
        if is_known || ids.len() < 2 {
            if !is_known && kind != Kind::Key && text.contains([' ', '\t', ';']) {
                print::warning(&format!("{} is taken as one id: put commas between several", quoted(text)));
            }
            return Ok(vec![text.into()]);
        }
        let may_be_one = kind != Kind::Key && !text.contains('\n') && target(text).check(feed).is_ok();
        if may_be_one && is_revoked.is_none_or(|is_revoked| is_revoked(&target(text))) {
            print::warning(&format!("{} is taken as {} ids, and also as one, in case it is", quoted(text), ids.len()));
            ids.push(text.into());
        }
        Ok(ids)
    }

    fn own_keys(&self, feed: &Feed) -> Result<BTreeSet<String>> {
        self.issuer.as_deref().map_or(Ok(()), |name| feed.check_issuer(name))?;
        let mut kids = BTreeSet::new();
        for ring in feed.issuers(self.issuer.as_deref()).map(|issuer| &issuer.ring) {
            let listed = ring.list(0).unwrap_or_else(|error| {
                print::warning(&format!("only keys with a file in `{}` are revoked: {error}", ring.private.display()));
                Vec::new()
            });
            kids.extend(listed.into_iter().filter(|(key, _)| ring.can_sign(key)).map(|(key, _)| key.kid));
            kids.extend(ring.private_kids());
            kids.extend(ring.for_decryption().kids().unwrap_or_default());
        }
        // Issuers may share a private folder.
        kids.retain(|kid| self.complete(Target::new(Kind::Key, kid)).check(feed).is_ok());
        if kids.is_empty() {
            return Err(Error::new("no key was found that this folder can sign with").help("name each with --key"));
        }
        Ok(kids)
    }
}

fn warn_of_unknown(accounts: &[String]) {
    let which = match accounts {
        [] => return,
        [only] => format!("that account, {}, so the id", quoted(only)),
        [first, ..] => format!("{} accounts, such as {}, so each id", accounts.len(), quoted(first)),
    };
    print::warning(&format!("the token service does not know {which} is taken as a token's `acct`"));
}

fn parse_id(text: &str) -> Result<String> {
    if text.starts_with("--") { Err(Error::new("expected an id, and got a flag")) } else { Ok(pasted(text).into()) }
}
