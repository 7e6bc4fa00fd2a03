//! Putting back into a list of changes those that a witness remembers and the list has lost.

use std::collections::HashMap;

use super::change::Change;

/// Returns how many were put back. Both lists are in the order of their sequence, and `list` stays so.
///
/// Where both used a number, the witness's change keeps it: that is the one that stores and audit trails have.
pub(super) fn restore(list: &mut Vec<Change>, mut witness: Vec<Change>, was_swept: impl Fn(&Change) -> bool) -> usize {
    let mut is_lost = absent(&witness, list).into_iter();
    let mut lost = 0;
    witness.retain(|change| {
        let is_lost = is_lost.next().unwrap_or_default();
        let is_gone = is_lost && was_swept(change);
        lost += usize::from(is_lost && !is_gone);
        !is_gone
    });
    if lost == 0 {
        return 0;
    }
    let mut is_new = absent(list, &witness).into_iter();
    list.retain(|_| is_new.next().unwrap_or_default());
    let is_taken = |change: &Change| witness.binary_search_by_key(&change.sequence, |known| known.sequence).is_ok();
    let first_clash = list.iter().position(is_taken).unwrap_or(list.len());
    let later = list.split_off(first_clash);
    list.extend(witness);
    list.sort_by_key(|change| change.sequence);
    list.extend(later);
    renumber(list);
    lost
}

/// Raises each sequence that is not above the one before.
pub(super) fn renumber(changes: &mut [Change]) {
    let mut last = 0_u64;
    for change in changes {
        change.sequence = change.sequence.max(last.saturating_add(1));
        last = change.sequence;
    }
}

/// For each of `changes`, whether `others` lacks it. It counts, since one second can see the same change twice.
fn absent(changes: &[Change], others: &[Change]) -> Vec<bool> {
    let mut numbers: HashMap<_, Vec<u64>> = HashMap::new();
    others.iter().for_each(|other| numbers.entry(other.substance()).or_default().push(other.sequence));
    let mut take = |change, must_match: bool| {
        let Some(left) = numbers.get_mut(&Change::substance(change)) else { return false };
        let place = left.iter().position(|&sequence| !must_match || sequence == change.sequence);
        place.map(|place| left.swap_remove(place)).is_some()
    };
    let in_place: Vec<_> = changes.iter().map(|change| take(change, true)).collect();
    changes.iter().zip(in_place).map(|(change, is_in_place)| !is_in_place && !take(change, false)).collect()
}

#[cfg(test)]
mod tests {
    use catgate_core::revocation::{Kind, Scope};

    use super::*;

    /// `1a 2-a` revokes `a` and takes that back.
    fn list(text: &str) -> Vec<Change> {
        let change = |word: &str| Change {
            sequence: word[..1].parse().unwrap(),
            at: 0,
            kind: Kind::Session,
            id: word[1..].trim_start_matches('-').into(),
            undo: word.contains('-'),
            scope: Scope::default(),
            note: None,
        };
        text.split_whitespace().map(change).collect()
    }

    #[test]
    fn what_is_lost_goes_back_in_its_place_and_what_is_new_stays() {
        for (found, witness, expected, lost) in [
            ("1a 2b", "1a", "1a 2b", 0),
            ("1a", "1a 2b", "1a 2b", 1),
            ("1a 3c 4d", "2b 3c", "1a 2b 3c 4d", 1),
            ("1a 2-a", "1a 2-a 3a", "1a 2-a 3a", 1),
            ("2-a 3a", "1a 2-a 3a", "1a 2-a 3a", 1),
            ("1c 2d", "1a 2b", "1a 2b 3c 4d", 2),
            ("1c 2d", "1a 2b 3c", "1a 2b 3c 4d", 2),
            ("1a 2b 3c", "1c", "1a 2b 3c", 0),
            ("2b", "1x 2b", "2b", 0),
        ] {
            let mut changes = list(found);
            let count = restore(&mut changes, list(witness), |change| change.id == "x");
            assert_eq!((changes, count), (list(expected), lost), "{found} by {witness}");
        }
    }
}
