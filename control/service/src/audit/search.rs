//! Finding records, in the archived files and then in the database.

use super::append::settle;
use super::files::Folder;
use super::keys::{Keys, subject_of};
use super::record::{Stored, timestamp, whose};
use crate::base::{ApiError, ApiResult};
use crate::store::{AuditFile, Database, Mark, Pick, Tables};

/// Every condition that is set must hold.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub kind: Option<String>,
    pub account: Option<String>,
    pub session: Option<String>,
    pub title: Option<String>,
    /// Unix seconds, included.
    pub since: Option<i64>,
    /// Unix seconds, not included.
    pub until: Option<i64>,
    /// Only records past this `seq`.
    pub after: Option<i64>,
    /// Only records up to this `seq`.
    pub through: Option<i64>,
    pub limit: Option<u32>,
}

/// Gives `each` the records in order, as JSON text. None that was acknowledged before the call is left out.
///
/// With no `folder`, only the database is searched. It returns the number of the last record that has left that.
pub fn query(
    database: &Database,
    folder: Option<&Folder>,
    query: &Query,
    mut each: impl FnMut(String) -> ApiResult<()>,
) -> ApiResult<i64> {
    settle(database)?;
    database.snapshot(|db| search(db, folder, query, |record| each(record.line())))
}

/// The same within a snapshot.
pub(crate) fn search(
    db: &Tables,
    folder: Option<&Folder>,
    query: &Query,
    mut each: impl FnMut(&Stored) -> ApiResult<()>,
) -> ApiResult<i64> {
    let (mut search, archived) = (Search::new(db, query)?, db.audit_mark(Mark::Archived)?.seq);
    if let Some(folder) = folder {
        for file in db.audit_files(query.after.unwrap_or(0))? {
            if search.may_find_in(&file) && folder.requires(&file)? {
                search.file(folder, &file, &mut each)?;
            }
        }
    }
    search.database(archived, &mut each).map(|()| archived)
}

/// In whatever rows the database has. Unless it picks by account, it works before an upgrade has added its tables.
pub(crate) fn search_database(
    db: &Tables,
    query: &Query,
    mut each: impl FnMut(&Stored) -> ApiResult<()>,
) -> ApiResult<()> {
    Search::new(db, query)?.database(0, &mut each)
}

struct Search<'a> {
    db: &'a Tables<'a>,
    query: &'a Query,
    subject: Option<String>,
    keys: Keys,
    left: u64,
}

type Each<'a> = &'a mut dyn FnMut(&Stored) -> ApiResult<()>;

impl<'a> Search<'a> {
    fn new(db: &'a Tables<'a>, query: &'a Query) -> ApiResult<Self> {
        let subject = query.account.as_deref().map(|account| subject_of(db, account)).transpose()?.flatten();
        Ok(Self { db, query, subject, keys: Keys::default(), left: query.limit.map_or(u64::MAX, u64::from) })
    }

    fn may_find_in(&self, file: &AuditFile) -> bool {
        let Query { account, since, until, .. } = self.query;
        self.left > 0
            && since.is_none_or(|since| since <= file.newest)
            && until.is_none_or(|until| file.oldest < until)
            && (account.is_none() || self.subject.is_some() || file.unerasable > 0)
    }

    fn file(&mut self, folder: &Folder, file: &AuditFile, each: Each) -> ApiResult<()> {
        let mut reached = None;
        for page in folder.pages(file)? {
            let page = page?;
            reached = page.last().and_then(|record| record.number("seq"));
            self.page(page, each)?;
            if self.left == 0 {
                return Ok(());
            }
        }
        if reached == Some(file.last.seq) {
            return Ok(());
        }
        Err(ApiError::unavailable(format!("`{}` has lost its last records", folder.path_of(file).display())))
    }

    fn database(&mut self, archived: i64, each: Each) -> ApiResult<()> {
        let query = self.query;
        let moment = |seconds: i64| timestamp(seconds.saturating_mul(1000));
        let pick = Pick {
            whose: query.account.clone().map(|account| [self.subject.clone().unwrap_or(account.clone()), account]),
            kind: query.kind.clone(),
            session: query.session.clone(),
            title: query.title.clone(),
            since: query.since.map(moment),
            until: query.until.map(moment),
            through: query.through,
        };
        let mut after = archived.max(query.after.unwrap_or(0));
        while self.left > 0 {
            let rows = self.db.audit_page(after, &pick, self.left)?;
            let Some((last, ..)) = rows.last() else { break };
            after = *last;
            self.page(rows.into_iter().map(|(_, text, hash)| Stored::new(text, hash)).collect(), each)?;
        }
        Ok(())
    }

    fn page(&mut self, mut page: Vec<Stored>, each: Each) -> ApiResult<()> {
        page.retain(|record| self.picks(record));
        page.truncate(self.left.try_into().unwrap_or(usize::MAX));
        self.left -= page.len() as u64;
        self.keys.load(self.db, page.iter().flat_map(Stored::key_ids))?;
        page.into_iter().try_for_each(|mut record| {
            record.open(&self.keys);
            each(&record)
        })
    }

    /// This decides. The database's own conditions only spare it the rows that it would refuse.
    fn picks(&self, record: &Stored) -> bool {
        let Query { kind, account, session, title, since, until, after, through, .. } = self.query;
        let has = |member, wanted: &Option<String>| wanted.is_none() || record.text_of(member) == wanted.as_deref();
        let is_theirs = |account: &String| match record.text_of("subject") {
            Some(subject) => self.subject.as_deref() == Some(subject),
            None => whose(&record.members) == Some(account),
        };
        has("kind", kind)
            && has("session", session)
            && account.as_ref().is_none_or(is_theirs)
            && title
                .as_ref()
                .is_none_or(|title| record.text_of("title").is_some_and(|its| its.eq_ignore_ascii_case(title)))
            && since.is_none_or(|since| record.time().is_some_and(|time| since <= time))
            && until.is_none_or(|until| record.time().is_some_and(|time| time < until))
            && after.is_none_or(|after| record.number("seq").is_none_or(|seq| after < seq))
            && through.is_none_or(|through| record.number("seq").is_none_or(|seq| seq <= through))
    }
}
