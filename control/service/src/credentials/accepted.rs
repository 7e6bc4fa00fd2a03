//! The credentials that a running service accepts. It follows the files and the database.

use std::collections::BTreeMap;
use std::sync::Mutex;

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use catgate_control::{Error, Result};

use super::record::Record;
use super::secret::{ADMIN_CREDENTIAL, Credential, Role, new_secret, unauthorized};
use crate::base::{ApiResult, lock};
use crate::home::Home;
use crate::store::Database;

#[derive(Default)]
pub struct Credentials(Mutex<Known>);

#[derive(Clone, Default)]
struct Known {
    record: Record,
    /// For each role that is served, what its file last held.
    files: BTreeMap<Role, Option<Credential>>,
}

impl Credentials {
    /// Starts to accept these roles, and makes the files that a first start lacks.
    pub fn serve(&self, roles: &[Role], home: &Home, database: &Database) -> Result<()> {
        let mut known = Known { record: database.read(Record::read)?, ..lock(&self.0).clone() };
        for &role in roles {
            if known.record.of(role).files_until.is_none() {
                make_file(home, role)?;
            }
            known.files.insert(role, Credential::read(&home.file(role.file()))?);
        }
        known.check(home)?;
        *lock(&self.0) = known;
        Ok(())
    }

    /// Gives a folder the file of every role, for its replicas to copy.
    pub fn make_files(home: &Home) -> Result<()> {
        Role::ALL.iter().try_for_each(|role| make_file(home, *role))
    }

    /// Those of the files that still count, on which replicas must agree.
    pub fn fingerprints(&self) -> BTreeMap<String, String> {
        let known = lock(&self.0);
        let ruling = known.files.iter().filter(|(role, _)| known.record.of(**role).files_until.is_none());
        ruling.filter_map(|(role, file)| Some((role.file().into(), file.as_ref()?.fingerprint()))).collect()
    }

    /// What cannot be read stays as it was, and does not hold up the rest.
    pub fn reload(&self, home: &Home, database: &Database) -> Result<()> {
        let (mut known, mut outcome) = (lock(&self.0).clone(), Ok(()));
        // Before the files, which a rotation writes first.
        match database.aside(|| database.read(Record::read)) {
            Ok(record) => known.record = record,
            Err(error) => outcome = Err(error.into()),
        }
        for (role, file) in &mut known.files {
            let path = home.file(role.file());
            match Credential::read(&path) {
                Ok(None) if known.record.of(*role).files_until.is_none() => {
                    outcome = Err(Error::new(format!("`{}` is gone, and holds until a restart", path.display())));
                }
                Ok(read) => *file = read,
                Err(error) => outcome = Err(error.context("keeping the last good credential")),
            }
        }
        known.check(home)?;
        *lock(&self.0) = known;
        outcome
    }

    /// 401 unless one of the role's credentials comes as `Authorization: Bearer`.
    pub fn check(&self, role: Role, headers: &HeaderMap, now: i64) -> ApiResult<()> {
        let sent = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let sent = sent.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        if let Some(sent) = sent.map(|(_, secret)| Credential::of(secret.trim().as_bytes())) {
            let known = lock(&self.0);
            let accepted = known.record.of(role).accepted(known.file(role), now);
            if accepted.iter().any(|term| term.sha256 == sent) {
                return Ok(());
            }
        }
        let whose = if role == Role::Backend { "back-end" } else { role.name() };
        Err(unauthorized(format!("expected `Authorization: Bearer` with the {whose} credential")))
    }
}

fn make_file(home: &Home, role: Role) -> Result<()> {
    home.file_or(role.file(), || Ok(format!("{}\n", new_secret()?))).map(drop)
}

impl Known {
    fn file(&self, role: Role) -> Option<&Credential> {
        self.files.get(&role)?.as_ref()
    }

    fn check(&self, home: &Home) -> Result<()> {
        if self.file(Role::Backend).is_some_and(|backend| Some(backend) == self.file(Role::Admin)) {
            let help = format!("put another in `{}`", home.file(ADMIN_CREDENTIAL).display());
            return Err(Error::new("the back-end and admin credentials are the same").help(help));
        }
        Ok(())
    }
}
