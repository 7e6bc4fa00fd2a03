//! The costliest requests that the limits allow, against Fastly's 50 ms of processor time.

use std::time::Duration;

use catgate_control::keys::Key;
use catgate_control::mint::TokenSpec;
use catgate_core::config::Algorithm;
use catgate_core::limits;
use catgate_core::text::to_base64;
use ciborium::{Value, cbor};

use super::group::Group;
use super::manifests::longest_dash;
use crate::base::Result;
use crate::fixture::{Fixture, ORIGIN_HEADERS, SEGMENT, TITLE};
use crate::guest::{Call, Guest};
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "worst",
    title: "The worst single request",
    method: "\
The target is Fastly's limit on processor time. Each figure is the best of several runs, on a fresh instance but for the
large tables, which Fastly never builds. For regular expressions, the benchmark tries costly shapes at every size, in as
many genuine tokens as a request may carry, and keeps the slowest.",
    run,
};

const TOKEN_HEADER: &str = "cta-common-access-token";

fn run() -> Result<Vec<Row>> {
    let (fixture, core) = (Fixture::new()?, Guest::core()?);
    let row = |name: &str, call: &Call| -> Result<Row> {
        let (time, bytes) = core.best_of(7, call)?;
        Ok(Row::against_cpu_limit(name, time).memory(bytes))
    };
    let token = TokenSpec { sub: None, claims: Vec::new(), ..fixture.spec()? }.mint(&fixture.es256)?;
    Ok(vec![
        row("Worst: forged tokens, of the most and longest", &forged(&fixture)?)?,
        Row::against_cpu_limit("Worst: the request that builds the large tables", table_building(&fixture, &core)?),
        row("Worst: regular expressions", &with_headers(&fixture, &costliest_regexes(&fixture, &core, None)?))?,
        row("Worst: regular expressions, then the longest DASH manifest", &{
            // Tokens in headers are tried first, so the good one comes last.
            let costliest = costliest_regexes(&fixture, &core, Some(&token))?;
            longest_dash(&fixture, &token, &borrowed(&costliest))?
        })?,
    ])
}

fn forged(fixture: &Fixture) -> Result<Call> {
    let stranger = Key::generate(&fixture.es256.kid, Algorithm::Es256)?;
    let token = |_| {
        let mut spec = fixture.spec()?;
        spec.claims.push(("padding".into(), "x".repeat(limits::TOKEN_CHARS * 3 / 4 - 300).into()));
        Ok((TOKEN_HEADER.into(), spec.mint(&stranger)?))
    };
    let headers = (0..limits::TOKENS_PER_REQUEST).map(token).collect::<Result<Vec<_>>>()?;
    Ok(Call { logged: "bad_signature", ..with_headers(fixture, &headers) })
}

/// The slowest among an instance's first requests.
fn table_building(fixture: &Fixture, core: &Guest) -> Result<Duration> {
    let mut best = vec![Duration::MAX; 300];
    for _ in 0..5 {
        let mut instance = core.instance()?;
        for best in &mut best {
            *best = (*best).min(instance.time(&fixture.segment(&fixture.token(&fixture.es256)?))?);
        }
    }
    Ok(best.into_iter().max().unwrap_or_default())
}

type Headers = Vec<(String, String)>;

/// Every state of each expression stays alive for the whole subject, and only the last expression fails.
///
/// With `good`, only those that leave enough of the request's allowance for that token to pass after them.
fn costliest_regexes(fixture: &Fixture, core: &Guest, good: Option<&str>) -> Result<Headers> {
    let tokens = limits::TOKENS_PER_REQUEST - usize::from(good.is_some());
    let leaves_room = |headers: &Headers| {
        let call = |token| fixture.request(&format!("/cat/{token}{SEGMENT}"), &borrowed(headers), &ORIGIN_HEADERS, &[]);
        good.is_none_or(|token| core.best_of(1, &call(token)).is_ok())
    };
    let mut costliest = (Duration::ZERO, Headers::new());
    for (regexes, subject_bytes) in [(1, 2000), (1, 16_000), (limits::REGEXES, 4), (limits::REGEXES, 200)] {
        for (unit, groups) in [("a", 4), ("(?:a?)", 4), (r"(?:\B|a)", 4), ("a", limits::REGEX_GROUPS)] {
            for repeats in (6..38).map(|step| 1.26_f64.powi(step) as usize) {
                let pattern = format!("{}{unit}{{{repeats}}}!|!", "(a?)".repeat(groups));
                let token = |_| Ok((TOKEN_HEADER.into(), with_regexes(fixture, &pattern, regexes)?));
                let mut headers = (0..tokens).map(token).collect::<Result<Headers>>()?;
                let subject = |index| "a".repeat(subject_bytes - 1) + if index + 1 < regexes { "!" } else { "a" };
                headers.extend((0..regexes).map(|index| (format!("x{index}"), subject(index))));
                let call = with_headers(fixture, &headers);
                // Timed again only if it might be the slowest, since a busy machine can make it seem so.
                if core.best_of(1, &call)?.0 > costliest.0 && leaves_room(&headers) {
                    costliest = costliest.max((core.best_of(2, &call)?.0, headers));
                }
            }
        }
    }
    Ok(costliest.1)
}

/// A genuine CWT whose `cath` holds the headers `x0`, `x1`… to `pattern`, and asks for its groups.
fn with_regexes(fixture: &Fixture, pattern: &str, regexes: usize) -> Result<String> {
    let encode = |value: Value| {
        let mut bytes = Vec::new();
        ciborium::into_writer(&value, &mut bytes).map(|()| Value::Bytes(bytes))
    };
    let rule = cbor!({ 4 => [pattern, null] })?;
    let cath = Value::Map((0..regexes).map(|index| (format!("x{index}").into(), rule.clone())).collect());
    let spec = fixture.spec()?;
    let claims = cbor!({ 2 => spec.sub, 3 => spec.cdn, 4 => spec.exp, 312 => { 3 => { 1 => TITLE } }, 315 => cath })?;
    let (protected, payload) = (encode(cbor!({ 1 => -7, 4 => fixture.es256.kid })?)?, encode(claims)?);
    let signed = encode(cbor!(["Signature1", protected, Value::Bytes(Vec::new()), payload])?)?;
    let signature = Value::Bytes(fixture.es256.sign(signed.as_bytes().ok_or("not bytes")?)?);
    Ok(to_base64(encode(cbor!([protected, {}, payload, signature])?)?.as_bytes().ok_or("not bytes")?))
}

fn borrowed(headers: &[(String, String)]) -> Vec<(&str, &str)> {
    headers.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect()
}

/// A request that is refused, though only once a token's signature has been checked.
fn with_headers(fixture: &Fixture, headers: &[(String, String)]) -> Call {
    Call { status: 403, logged: "token_id", ..fixture.request(SEGMENT, &borrowed(headers), &ORIGIN_HEADERS, &[]) }
}
