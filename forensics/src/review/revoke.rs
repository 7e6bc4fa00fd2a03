//! Acting on findings.

use catgate_control::Result;
use catgate_control::revocation::{self, Change, Feed, Revocations, Target};
use catgate_core::text::quoted;

use super::Finding;

/// What became of the revocable findings that were not revoked already.
#[derive(Debug, Default)]
pub struct Revoked {
    pub changes: Vec<Change>,
    /// Why each of the rest was left alone.
    pub warnings: Vec<String>,
}

/// Revokes the playback session of each revocable finding, or its token if it has none.
pub fn revoke(
    findings: &[Finding],
    feed: &impl AsRef<Feed>,
    revocations: &mut Revocations,
    now: i64,
) -> Result<Revoked> {
    revocations.catch_up();
    let (mut targets, mut warnings) = (Vec::new(), Vec::new());
    for finding in findings.iter().filter(|finding| finding.revocable) {
        let (what, id) = finding.subject();
        let kind = if finding.sub.is_some() { revocation::Kind::Session } else { revocation::Kind::Token };
        let target = Target {
            issuer: finding.iss.clone(),
            note: Some("log review: shared_token".into()),
            ..Target::new(kind, id)
        };
        let covers = |change: &Change| change.scope.issuer.is_none() || change.scope.issuer == target.issuer;
        if revocations.of(kind, id, now).any(covers) {
            continue;
        }
        // Someone looked at this evidence and let the viewer back in.
        let overrules = |change: &Change| {
            change.undo && change.kind == kind && change.id == id && covers(change) && change.at >= finding.from / 1000
        };
        // Logs can hold another deployment's lines, and one bad target would stop all the others.
        match finding.iss.as_deref().map_or(Ok(()), |iss| feed.as_ref().check_issuer(iss)) {
            Err(error) => warnings.push(format!("{what} {} was not revoked: {error}", quoted(id))),
            Ok(()) if revocations.changes_after(0).iter().any(overrules) => {
                warnings.push(format!("{what} {} was not revoked again, since that was undone", quoted(id)));
            }
            Ok(()) => targets.push(target),
        }
    }
    let changes = revocations.revoke(feed, &targets, now)?;
    warnings.extend(revocations.take_warnings());
    Ok(Revoked { changes, warnings })
}
