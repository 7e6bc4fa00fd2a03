//! Ordering without the standard library's stable sort, which adds 5 KB to each module for every type that it sorts.

use std::collections::BTreeSet;

/// A stable sort for a list whose length the policy sets.
pub fn sort_few<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    for end in 1..items.len() {
        let Some((last, sorted)) = items.get(..=end).and_then(<[T]>::split_last) else { return };
        let place = sorted.partition_point(|earlier| key(earlier) <= key(last));
        items.get_mut(place..=end).into_iter().for_each(|moved| moved.rotate_right(1));
    }
}

/// As `collect`, which sorts first.
pub(crate) fn set_of<T: Ord>(items: impl Iterator<Item = T>) -> BTreeSet<T> {
    let mut set = BTreeSet::new();
    set.extend(items);
    set
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_sorts_as_the_stable_sort_does() {
        for digits in 0..4096_u32 {
            let mut ours: Vec<_> = (0..6).map(|place| (digits >> (2 * place) & 3, place)).collect();
            let mut theirs = ours.clone();
            super::sort_few(&mut ours, |item| item.0);
            theirs.sort_by_key(|item| item.0);
            assert_eq!(ours, theirs);
        }
    }
}
