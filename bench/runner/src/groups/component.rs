//! What the Spin components that ship add to a request, beside one stock `p256` verification.

use std::sync::Arc;
use std::time::Duration;

use catgate_control::keys::Key;
use catgate_core::BUNDLE_ENTRY;
use catgate_modules::{SPIN, SPIN_WASI3};
use catgate_runtime::{Limits, Reuse};

use super::group::Group;
use crate::base::Result;
use crate::fixture::Fixture;
use crate::guest::Guest;
use crate::row::{Row, show};
use crate::spin::{BODY_BYTES, LASTING, Spin, pass_throughs};
use crate::timing::{Subject, interleaved};
use crate::{large, renewed, stock};

pub const GROUP: Group = Group {
    name: "component",
    title: "The Spin components",
    method: "\
The files that ship run in the simulator's runtime, on one thread, with no network. A browser asks for a segment of 1,000
bytes, with a CWT in the path. A request's time covers every WASI call, the decision, the log line and the body, and for a
fresh instance its making and dropping too. From that time the benchmark takes away that of a pass-through component of
the same kind, which forwards the path and checks, edits and logs nothing. Each ratio is what is left, over one
verification by `p256` 0.14 in WebAssembly, with its default features and the key already decoded.

Large data is 100,000 titles with rights and 1,000,000 revocations, all synthetic, split between tokens, sessions and
accounts. A reused instance has verified 300 tokens already. Seen tokens are those of 100 viewers in turn, and their
median leaves out the few requests that read the store again.

![The time that is added in each row of the table below, as bars](performance-component.svg)",
    run,
};

const TURNS: usize = 100;
const RUNS: usize = 15;
const WARM_UP: usize = 300;
const VIEWERS: usize = 100;

fn run() -> Result<Vec<Row>> {
    let (usual, large, untabled) = (Fixture::new()?, large::fixture()?, without_tables()?);
    let ((renewing, renewed), [bare2, bare3]) = (renewed::token()?, pass_throughs()?);
    let start = |wasm, fixture, reuse| Spin::new(wasm, fixture, Limits { reuse, ..Limits::default() }, BODY_BYTES);
    let once = Reuse { requests: 1, ..LASTING };
    let fresh =
        |wasm, fixture, key| Ok::<_, crate::base::Error>(start(wasm, fixture, once)?.subject(new_tokens(fixture, key)));

    let guarded = start(SPIN_WASI3, &large, LASTING)?;
    large::check_refusals(&large, |token| guarded.time(token).is_ok())?;
    let seen: Vec<_> = (0..VIEWERS).map(|_| large.token(&large.es256)).collect::<Result<_>>()?;
    let mut seen = seen.iter().cycle();
    let subjects = [
        stock::verification(&usual, &Guest::peers()?)?,
        fresh(bare2, &usual, &usual.es256)?,
        fresh(SPIN, &usual, &usual.es256)?,
        fresh(SPIN, &untabled, &untabled.es256)?,
        fresh(SPIN, &usual, &usual.hs256)?,
        start(SPIN, &renewing, once)?.subject(|| Ok(renewed.clone())),
        fresh(bare3, &usual, &usual.es256)?,
        fresh(SPIN_WASI3, &usual, &usual.es256)?,
        warm(start(bare3, &usual, LASTING)?.subject(new_tokens(&usual, &usual.es256)))?,
        warm(start(SPIN_WASI3, &usual, LASTING)?.subject(new_tokens(&usual, &usual.es256)))?,
        warm(guarded.subject(|| Ok(seen.next().cloned().unwrap_or_default())))?,
    ];
    let [stock, bare2, es256, untabled, hs256, renewed, bare3, first, bare_reused, new, seen] =
        interleaved(TURNS, RUNS, subjects)?;

    let added = |name: &'static str, time: Duration, bare: Duration| {
        let added = time.saturating_sub(bare);
        let detail = format!("adds {}: {} against {}", show(added), show(time), show(bare));
        Row::new(name, added.div_duration_f64(stock), "×").detail(detail).charted(name, added)
    };
    Ok(vec![
        Row::micros("Stock `p256` verification, alone", stock).charted("Stock p256 verification, alone", stock),
        added("WASI 0.2, fresh: ES256", es256, bare2).at_most(0.4),
        added("WASI 0.2, fresh: ES256, no key_tables", untabled, bare2),
        added("WASI 0.2, fresh: HS256", hs256, bare2),
        added("WASI 0.2, fresh: renewed token", renewed, bare2),
        added("WASI 0.3, fresh: ES256", first, bare3),
        added("WASI 0.3, reused: new ES256 token", new, bare_reused),
        added("WASI 0.3, reused: token seen, large data", seen, bare_reused).at_most(0.05),
    ])
}

fn new_tokens<'a>(fixture: &'a Fixture, key: &'a Key) -> impl FnMut() -> Result<String> + 'a {
    move || fixture.token(key)
}

fn warm(mut subject: Subject) -> Result<Subject> {
    subject(WARM_UP).map(|_| subject)
}

fn without_tables() -> Result<Fixture> {
    let mut fixture = Fixture::new()?;
    fixture.policy.bundle.issuers[0].keys.iter_mut().for_each(|key| key.table = None);
    Arc::make_mut(&mut fixture.store).insert(BUNDLE_ENTRY.into(), fixture.policy.bundle_json().into());
    Ok(fixture)
}
