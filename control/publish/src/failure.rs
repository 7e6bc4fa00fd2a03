//! Why an attempt failed, and whether another can do better.

use catgate_control::Error;

pub(crate) type Attempt<T> = Result<T, Failure>;

pub(crate) struct Failure {
    pub error: Error,
    pub retry: Retry,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Retry {
    /// Not until a person has put something right.
    Useless,
    Soon,
    /// Nothing is wrong, and it is not our turn.
    Wait(i64),
}

impl Failure {
    pub fn passing(message: impl Into<String>) -> Self {
        Self { error: Error::new(message), retry: Retry::Soon }
    }

    pub fn wait(until: i64, why: &str) -> Self {
        Self { error: Error::new(format!("waiting: {why}")), retry: Retry::Wait(until) }
    }

    pub fn is_wait(&self) -> bool {
        matches!(self.retry, Retry::Wait(_))
    }

    /// A compare-and-swap was lost.
    pub fn overtaken() -> Self {
        Self::passing("something else wrote to the store meanwhile")
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error, retry: Retry::Useless }
    }
}
