//! The list of checks behind a verdict.

use serde::{Deserialize, Serialize};

use super::reason::Refusal;

/// One line of `catgate check`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub result: Outcome,
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Pass,
    Fail,
    Skipped,
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// Collects checks when someone will read them, and costs nothing when serving.
pub(crate) struct Checklist {
    checks: Option<Vec<Check>>,
}

impl Checklist {
    pub fn new(explaining: bool) -> Self {
        Self { checks: explaining.then(Vec::new) }
    }

    pub fn is_explaining(&self) -> bool {
        self.checks.is_some()
    }

    /// Records a result and hands it back. `passed` words a success.
    pub fn check<T>(
        &mut self,
        name: &str,
        result: Result<T, Refusal>,
        passed: impl FnOnce(&T) -> String,
    ) -> Result<T, Refusal> {
        match &result {
            Ok(value) => self.note(name, Outcome::Pass, || passed(value)),
            Err(refusal) => self.note(name, Outcome::Fail, || refusal.detail.clone()),
        }
        result
    }

    pub fn fail<T>(&mut self, name: &str, refusal: Refusal) -> Result<T, Refusal> {
        self.check(name, Err(refusal), |_| String::new())
    }

    pub fn note(&mut self, name: &str, result: Outcome, detail: impl FnOnce() -> String) {
        if let Some(checks) = &mut self.checks {
            checks.push(Check { name: name.into(), result, detail: detail() });
        }
    }

    pub fn absorb(&mut self, other: Self) {
        if let Some(checks) = &mut self.checks {
            checks.extend(other.into_checks());
        }
    }

    pub fn into_checks(self) -> Vec<Check> {
        self.checks.unwrap_or_default()
    }
}

/// What a rule made of its facts.
pub(crate) struct Ruling {
    /// A pass with its wording, which may be empty when nobody will read it.
    pub verdict: Result<String, Refusal>,
    /// For the log, whatever the verdict.
    pub flag: Option<&'static str>,
}

impl From<Result<String, Refusal>> for Ruling {
    fn from(verdict: Result<String, Refusal>) -> Self {
        Self { verdict, flag: None }
    }
}
