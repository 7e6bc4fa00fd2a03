//! What the core asks of the key-value store. These are counts, so they are the same on any machine.

use catgate_traffic::audience::{Crowd, Platform};

use super::group::Group;
use crate::base::Result;
use crate::row::Row;

pub const GROUP: Group = Group {
    name: "store",
    title: "Reads of the key-value store",
    method: "\
These are counts from the native core, with a model of each platform's instances and cache. The cache drops nothing early.
At one location, 1,000 viewers each watch a different one of 100,000 titles and make a request every two seconds. There
are 1,000,000 revocations, split between tokens, sessions and accounts. The quiet figure starts two minutes after the last
revocation. Fastly's Config Store and Secret Store are not counted. [Outages](reference/outages.md) has the rules.",
    run,
};

fn run() -> Result<Vec<Row>> {
    let (crowd, mut rows) = (Crowd::default(), Vec::new());
    for platform in [Platform::Fastly, Platform::Workers] {
        let row = |name: &str, count: f64| Row::new(format!("{platform:?}: {name}"), count, "");
        rows.extend([
            row("store reads for a request, quiet", crowd.reads_when_quiet(platform)?).at_most(0.1),
            row("store reads for a request, while revocations arrive", crowd.reads_while_revoking(platform)?)
                .at_most(0.1),
            row("round trips to the store, with nothing kept", crowd.round_trips_when_fresh(platform)? as f64)
                .at_most(2.0),
            row("requests refused in a 10-minute store outage", crowd.refused_in_outage(platform)? as f64).at_most(0.0),
        ]);
    }
    Ok(rows)
}
