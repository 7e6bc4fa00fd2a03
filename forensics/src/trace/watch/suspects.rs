//! The candidates of a watch, their test, and what is known of each.

use std::collections::BTreeMap;
use std::collections::hash_map::{Entry, HashMap};

use catgate_control::revocation::Target;
use catgate_core::text::quoted;

use super::viewers::Viewer;
use crate::trace::decoder::Decoder;
use crate::trace::reading::Reading;
use crate::trace::report::{self, Finding, Report, Searched};
use crate::trace::search::{ACCUSE_AT, Marking};
use crate::trace::sequential::{Named, Sequential};

/// A report shows the positions that are this near the last one.
const WIDEST_PATTERN: u64 = 4096;

pub(super) struct Suspects {
    pub test: Sequential,
    known: HashMap<String, Known>,
}

#[derive(Default)]
struct Known {
    /// Those under which they are a candidate.
    markings: Vec<usize>,
    account: Option<String>,
    targets: Vec<Target>,
    is_named: bool,
}

impl Suspects {
    pub fn new(markings: Vec<Marking>) -> Self {
        Self { test: Sequential::new(markings, ACCUSE_AT), known: HashMap::new() }
    }

    /// Returns any who are named at once, and what to revoke of those who were named before and have come back.
    pub fn admit(&mut self, viewers: Vec<Viewer>) -> (Vec<Named>, Vec<Target>) {
        let (mut joining, mut returned) = (Vec::new(), Vec::new());
        for Viewer { identity, kid, bias, account, target } in viewers {
            let marking = self.test.markings().iter().position(|marking| marking.kid == kid && marking.bias == bias);
            let known = match self.known.entry(identity.clone()) {
                Entry::Vacant(entry) => entry.insert(Known { account, ..Known::default() }),
                Entry::Occupied(entry) => {
                    let known = entry.into_mut();
                    // Naming either might be naming the wrong one.
                    known.account.take_if(|first| account.as_ref() != Some(first));
                    known
                }
            };
            if let Some(marking) = marking.filter(|marking| !known.markings.contains(marking) && !known.is_named) {
                known.markings.push(marking);
                joining.push((identity.into(), marking));
            }
            let is_new =
                |new: &Target| known.targets.iter().all(|old| (&old.id, &old.issuer) != (&new.id, &new.issuer));
            if let Some(target) = target.filter(is_new) {
                let has_returned = known.is_named && known.targets.iter().all(|old| old.issuer == target.issuer);
                returned.extend(has_returned.then(|| target.clone()));
                known.targets.push(target);
            }
        }
        (self.test.admit(joining), returned)
    }

    /// The report on someone whom the test has named, and what to revoke. `None` if they were named under another key.
    pub fn report(&mut self, title: &str, named: Named) -> Option<(Report, Vec<Target>)> {
        let known = self.known.get_mut(&named.identity).filter(|known| !known.is_named)?;
        known.is_named = true;
        let (mut targets, mut warnings) = (known.targets.clone(), Vec::new());
        if targets.iter().any(|target| target.issuer != targets[0].issuer) {
            warnings.push(format!("several issuers use the id {}, so it names no one viewer", quoted(&named.identity)));
            targets.clear();
        }
        let latest = named.run.last()?.0;
        let near = named.run.iter().filter(|(position, ..)| position.abs_diff(latest) < WIDEST_PATTERN);
        let run: BTreeMap<_, _> = near.map(|&(position, shown, served)| (position, [shown, served])).collect();
        let (first, last) = (*run.first_key_value()?.0, *run.last_key_value()?.0);
        let [shown, served] = [0, 1].map(|side| Reading((first..=last).map(|at| Some(run.get(&at)?[side])).collect()));
        let finding = Finding {
            session: named.identity,
            account: known.account.clone(),
            bound: named.bound,
            agreed: run.values().filter(|[shown, served]| shown == served).count() as u32,
            position: first,
            kids: vec![named.kid.clone()],
            decoder: Decoder::Sequential,
            served: served.to_string(),
        };
        let report = Report {
            v: report::VERSION,
            title: title.into(),
            accused: vec![finding],
            leads: Vec::new(),
            more_footage: None,
            pattern: shown.to_string(),
            read: run.len(),
            search: Searched {
                candidates: self.test.candidates(),
                starts: [first; 2],
                kids: vec![named.kid],
                tests: 1,
            },
            footage: None,
            inputs: Vec::new(),
            warnings,
        };
        Some((report, targets))
    }
}
