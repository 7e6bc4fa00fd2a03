//! How a request is to be answered.

use super::catif::Reaction;
use super::forward::Forward;
use super::grant::Grant;
use crate::base::http::{Body, Response};
use crate::base::reason::Refusal;

pub(crate) enum Verdict<'e, S> {
    Allow(Box<Grant<'e>>),
    Deny(Refusal, Option<Reaction>),
    /// The edge only observes, and leaves it to the origin.
    Forward(Box<Forward<'e>>),
    Preflight(Response<Body<S>>),
}
