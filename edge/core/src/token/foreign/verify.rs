//! From the text of a token in any format to claims that can be trusted.

use super::format::{ForeignToken, Sent, Trial};
use super::recognise::{format_of, parse};
use super::translate::{claim, grant};
use crate::base::checks::Checklist;
use crate::base::limits;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::quoted;
use crate::config::{Edge, Requirement, TokenFormat};
use crate::request::carrier::Candidate;
use crate::request::format::Format;
use crate::token::admit::admit;
use crate::token::claims::read::Claims;
use crate::token::signer::{self, Signer};
use crate::token::verify::VerifiedToken;

/// A token in a format that no issuer has is read as a CAT, and so refused.
pub(crate) fn verify<'e>(
    edge: &'e Edge,
    candidate: &Candidate,
    sent: &Sent,
    checks: &mut Checklist,
) -> Result<VerifiedToken<'e>, Refusal> {
    let mut formats = edge.bundle.issuers.iter().filter_map(|issuer| Some(issuer.foreign.as_ref()?.format)).peekable();
    let format = formats.peek().map(|_| format_of(&candidate.text));
    match format.filter(|&format| formats.any(|known| known == format)) {
        Some(format) => verify_as(format, edge, candidate, sent, checks),
        None => admit(edge, candidate, sent.request.now_ms, checks),
    }
}

fn verify_as<'e>(
    format: TokenFormat,
    edge: &'e Edge,
    candidate: &Candidate,
    sent: &Sent,
    checks: &mut Checklist,
) -> Result<VerifiedToken<'e>, Refusal> {
    let is_roomy = format == TokenFormat::Jwt && !candidate.carrier.is_in_url();
    let token = parse(format, &candidate.text, if is_roomy { limits::JWT_CHARS } else { limits::TOKEN_CHARS });
    let token = checks.check("token", token, |_| format!("`{format}` in {}", candidate.carrier))?;
    let signers = signer::find(edge, format, token.kid(), token.algorithm(), sent.request.now_ms);
    let signers = checks
        .check("key", signers, |signers| signers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", or "))?;

    let mut authentic = Err(Reason::UnknownKey.because(String::new()));
    for &signer in &signers {
        let Some(settings) = signer.issuer.foreign.as_deref() else { continue };
        let trial = Trial { edge, signer, settings, sent };
        authentic = token.authenticate(&trial).map(|signed| (signer, trial, signed));
        if authentic.is_ok() {
            break;
        }
    }
    let (signer, trial, signed) =
        checks.check("signature", authentic, |(signer, ..)| format!("holds under {signer}"))?;
    checks.check("claims", read(&*token, &signed, &trial, signer), |token| match &token.claims().sub {
        Some(sub) => format!("playback session {}", quoted(sub)),
        None => "well formed".into(),
    })
}

fn read<'e>(
    token: &dyn ForeignToken,
    signed: &str,
    trial: &Trial,
    signer: Signer<'e>,
) -> Result<VerifiedToken<'e>, Refusal> {
    let mut written = token.claims(signed, trial)?;
    grant(&mut written, trial.settings)?;
    let mut claims = Claims::read(written)?;
    let id = claims.id.clone().or_else(|| token.id(Some(trial.sent.url))).unwrap_or_default();
    // What is exchanged for a CAT starts one playback session, and a marked route needs its name.
    let is_exchanged = trial.settings.renew && Format::by_name(&trial.sent.url.path) == Some(Format::Manifest);
    if is_exchanged && claims.sub.is_none() && !signer.issuer.require.contains(&Requirement::Sub) {
        claims.written.push(claim("sub", id.as_str()));
        claims.sub = Some(id.clone());
    }
    Ok(VerifiedToken::vouched_for(signer, id, claims))
}
