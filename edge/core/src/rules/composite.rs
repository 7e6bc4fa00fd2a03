//! Judging `or`, `nor` and `and` in three-valued logic, so that negating a test that could not be made is no pass.

use std::net::IpAddr;

use super::claims::{self, Context};
use super::located;
use crate::base::checks::Checklist;
use crate::base::location::Location;
use crate::base::pattern::Work;
use crate::base::reason::{Reason, Refusal};
use crate::token::claims::composite::Operator;
use crate::token::claims::read::Claims;
use crate::token::verify::VerifiedToken;

pub(crate) fn needs_location(claims: &Claims, client: Option<IpAddr>) -> bool {
    claims.members().any(|member| located::needs_location(member, client) || needs_location(member, client))
}

/// Each of the token's composites must be known to hold. `location` is `None` where no look-up was made.
pub(crate) fn enforce(
    token: &VerifiedToken,
    context: &Context,
    work: &Work,
    location: Option<&Result<Location, Refusal>>,
    checks: &mut Checklist,
) -> Result<(), Refusal> {
    let nothing = Ok(Location::default());
    let judge = Judge { token, context, work, location: location.unwrap_or(&nothing) };
    let mut verdict = Ok(());
    for (operator, members) in &token.claims().composites {
        let result = match judge.composite(*operator, members) {
            Truth::Holds(_) => Ok(()),
            Truth::Fails(refusal) | Truth::Unknown(refusal) => Err(refusal),
        };
        verdict = verdict.and(checks.check("composite", result, |()| format!("`{}` holds", operator.name())));
    }
    verdict
}

enum Truth {
    /// With the reason that a `nor` around it refuses for, if it tests anything.
    Holds(Option<Reason>),
    Fails(Refusal),
    Unknown(Refusal),
}

impl Truth {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (fails @ Self::Fails(_), _) | (_, fails @ Self::Fails(_)) => fails,
            (Self::Holds(first), Self::Holds(second)) => Self::Holds(first.or(second)),
            (Self::Holds(_), unknown) | (unknown, _) => unknown,
        }
    }

    fn or(self, other: Self) -> Self {
        match (self, other) {
            (holds @ Self::Holds(_), _) | (_, holds @ Self::Holds(_)) => holds,
            (unknown @ Self::Unknown(_), _) | (_, unknown @ Self::Unknown(_)) => unknown,
            (fails, _) => fails,
        }
    }
}

struct Judge<'a> {
    token: &'a VerifiedToken<'a>,
    context: &'a Context<'a>,
    work: &'a Work,
    location: &'a Result<Location, Refusal>,
}

impl Judge<'_> {
    fn composite(&self, operator: Operator, members: &[Claims]) -> Truth {
        let join = if operator == Operator::And { Truth::and } else { Truth::or };
        let truth = members.iter().map(|member| self.member(member)).reduce(join).unwrap_or(Truth::Holds(None));
        let worded = |how: &str, cause: Refusal| cause.reason.because(format!("`{}` {how}: {cause}", operator.name()));
        match (operator, truth) {
            (_, Truth::Unknown(cause)) => Truth::Unknown(worded("cannot be judged", cause)),
            (Operator::Nor, Truth::Fails(cause)) => Truth::Holds(Some(cause.reason)),
            (Operator::Nor, Truth::Holds(reason)) => {
                Truth::Fails(reason.unwrap_or(Reason::Path).because("the request meets a member of `nor`"))
            }
            (Operator::Or, Truth::Fails(cause)) => Truth::Fails(worded("has no member that holds; the first", cause)),
            (Operator::And, Truth::Fails(cause)) => Truth::Fails(worded("has a member that fails", cause)),
            (_, holds) => holds,
        }
    }

    fn member(&self, member: &Claims) -> Truth {
        let client = self.context.client_ip;
        let direct = claims::tests(member, self.token, self.context, self.work).map(|(reason, result)| match result {
            Ok(()) => Truth::Holds(Some(reason)),
            Err(refusal) if is_a_mismatch(refusal.reason, client) => Truth::Fails(refusal),
            Err(refusal) => Truth::Unknown(refusal),
        });
        let looked_up = located::tests(member, client).map(|test| match self.location {
            Err(outage) => Truth::Unknown(outage.clone()),
            Ok(location) => match test.holds(location) {
                Some(true) => Truth::Holds(Some(test.reason())),
                Some(false) => Truth::Fails(test.refusal(location)),
                None => Truth::Unknown(test.refusal(location)),
            },
        });
        let nested = member.composites.iter().map(|(operator, members)| self.composite(*operator, members));
        direct.chain(looked_up).chain(nested).fold(Truth::Holds(None), Truth::and)
    }
}

/// Whether a refusal means that the test was made, and not that a fact was missing or a budget spent.
fn is_a_mismatch(reason: Reason, client: Option<IpAddr>) -> bool {
    use Reason::*;
    matches!(
        reason,
        WrongIssuer | Expired | NotYetValid | WrongAudience | WrongCdn | Path | Method | UserAgent | Header
    ) || (reason == Ip && client.is_some())
}
