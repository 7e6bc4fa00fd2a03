//! Why a request that was allowed gets no file.

use crate::base::host::FetchError;
use crate::base::http::Response;
use crate::base::reason::Refusal;
use crate::config::Upstream;
use crate::log::LogRecord;
use crate::upstream::errand::{Miss, Sent};

pub(crate) enum Failure {
    Origin(FetchError),
    /// The origin's answer would give a variant or a credential away, so the viewer gets only this status.
    Withheld(u16),
    Uneditable(&'static str),
    Refused(Refusal),
}

impl From<FetchError> for Failure {
    fn from(error: FetchError) -> Self {
        Self::Origin(error)
    }
}

/// The response, and the origin that it came from. The log learns of a standby, or of a shield that failed, either way.
pub(super) fn received<'e, B>(
    sent: Sent<'e, B>,
    record: &mut LogRecord,
) -> Result<(Upstream<'e>, Response<B>), Failure> {
    if let Some(cause) = &sent.first_failure {
        record.fall_back(cause);
    }
    if sent.missed_shield {
        record.flag("shield_missed");
    }
    match sent.outcome {
        Ok(response) => Ok((sent.origin, response)),
        Err(Miss::Fetch(error)) => Err(error.into()),
        Err(Miss::NoObject) => Err(Failure::Withheld(404)),
    }
}
