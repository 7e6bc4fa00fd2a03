//! The search against brute force, with the edge's own matching as the judge.

use catgate_core::url::NormalPath;
use fastrand::Rng;

use super::*;

/// Every name that a request can have, of up to five of these characters. Patterns never hold `z` or `7`.
fn all_names() -> Vec<String> {
    let (mut all, mut last) = (Vec::new(), vec![String::new()]);
    for _ in 0..5 {
        last = last.iter().flat_map(|name| "aAz17-./".chars().map(move |next| format!("{name}{next}"))).collect();
        all.extend(last.iter().filter(|name| is_requestable(name)).cloned());
    }
    all
}

fn is_requestable(name: &str) -> bool {
    let path = format!("/{name}");
    !name.ends_with('/') && NormalPath::parse(&path).is_ok_and(|normal| normal.decoded() == path)
}

fn text(random: &mut Rng, most: usize) -> String {
    let pieces = ["a", "a", "A", "1", "-", ".", "/", "*", "*", "*"];
    (0..random.usize(..=most)).map(|_| pieces[random.usize(..pieces.len())]).collect()
}

fn exception(random: &mut Rng) -> String {
    if random.u8(..5) == 0 { format!(" {{except {}}}", text(random, 3)) } else { String::new() }
}

fn template(name: String) -> SegmentName {
    SegmentName { name, first: 0, step: 1, timescale: None, nearest: false, outranks: Vec::new() }
}

fn pair(random: &mut Rng) -> Option<(NamePattern, SegmentName)> {
    let pattern = NamePattern::parse(&(text(random, 4) + &exception(random))).ok()?;
    let placeholder = ["{number}", "{number}", "{time}", ""][random.usize(..4)];
    let template = template(text(random, 2) + placeholder + &text(random, 2) + &exception(random));
    template.check().ok().map(|()| (pattern, template))
}

#[test]
fn overlap_and_containment_agree_with_brute_force() {
    let (mut random, names) = (Rng::with_seed(3), all_names());
    let (mut apart, mut partly, mut wholly) = (0, 0, 0);
    while apart + partly + wholly < 200 {
        let Some((pattern, template)) = pair(&mut random) else { continue };
        let case = format!("`{}` and `{}`", pattern.as_str(), template.name);
        let (shared, outside): (Vec<_>, Vec<_>) =
            names.iter().filter(|name| template.fits(name)).partition(|name| pattern.matches(name));
        let found = [
            (bare_name(&pattern, &template, &[]), &shared, true),
            (find(&[names_of(&template)], &[Names::of(&pattern)]), &outside, false),
        ];
        // What the search finds is true, and it finds something whenever brute force does.
        for (name, by_force, fits_pattern) in &found {
            match name {
                Some(name) => assert!(
                    is_requestable(name) && template.fits(name) && pattern.matches(name) == *fits_pattern,
                    "{case}: {name}"
                ),
                None => assert_eq!(by_force.first(), None, "{case}"),
            }
        }
        let [overlaps, sticks_out] = found.map(|(name, ..)| name.is_some());
        assert_eq!(takes_in(&pattern, &template), overlaps && !sticks_out, "{case}");
        match (overlaps, sticks_out) {
            (false, _) => apart += 1,
            (true, true) => partly += 1,
            (true, false) => wholly += 1,
        }
    }
    assert!(apart.min(partly).min(wholly) >= 10, "{apart} {partly} {wholly}");
}

#[test]
fn either_piece_of_advice_ends_the_overlap() {
    let mut random = Rng::with_seed(4);
    for (pattern, written) in std::iter::repeat_with(|| pair(&mut random)).flatten().take(400) {
        let [narrower_pattern, narrower_template] = ways_apart(&pattern, &written);
        let (narrower_pattern, narrower_template) =
            (NamePattern::parse(&narrower_pattern).unwrap(), template(narrower_template));
        assert_eq!(narrower_template.check(), Ok(()), "{}", narrower_template.name);
        assert_eq!(bare_name(&narrower_pattern, &written, &[]), None, "{}", narrower_pattern.as_str());
        assert_eq!(bare_name(&pattern, &narrower_template, &[]), None, "{}", narrower_template.name);
    }
}
