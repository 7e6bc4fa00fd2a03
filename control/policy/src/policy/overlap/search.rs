//! Finding a name that fits some patterns and misses others.
//!
//! Each pattern is a small automaton. Running them side by side on every character that they tell apart, breadth
//! first, reaches each combination of their states, of which there are finitely many.

use std::collections::{BTreeSet, HashSet, VecDeque};

use catgate_core::pattern::NamePattern;
use catgate_core::url::NormalPath;

/// The names that a pattern or a template fits.
pub(super) struct Names {
    /// The main one, and then its exceptions.
    automata: Vec<Vec<Step>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    One(Class),
    Optional(Class),
    Repeated(Class),
}

#[derive(Clone, Copy, PartialEq)]
enum Class {
    Exactly(char),
    InAnyCase(char),
    Digit,
    InName,
    Any,
}

/// For each automaton, the steps at which it may stand.
type States = Vec<BTreeSet<usize>>;

/// The shortest name that a request can have, and that is among all of `fitted` and none of `missed`.
pub(super) fn find(fitted: &[Names], missed: &[Names]) -> Option<String> {
    let automata: Vec<&[Step]> =
        fitted.iter().chain(missed).flat_map(|names| &names.automata).map(Vec::as_slice).collect();
    let is_wanted = |states: &States| {
        let mut ended = automata.iter().zip(states).map(|(steps, at)| at.contains(&steps.len()));
        fitted.iter().chain(missed).enumerate().all(|(index, names)| {
            let ended: Vec<bool> = ended.by_ref().take(names.automata.len()).collect();
            (ended[0] && !ended[1..].contains(&true)) == (index < fitted.len())
        })
    };
    let read = |states: &States, next: char| -> States {
        automata.iter().zip(states).map(|(steps, at)| advance(steps, at, next)).collect()
    };
    let alphabet = alphabet(&automata);
    // Each automaton starts by passing over any folders, so the name is read with a slash before it.
    let start = read(&automata.iter().map(|steps| with_skips(steps, [0])).collect(), '/');
    let (mut queue, mut seen) = (VecDeque::from([(String::new(), start)]), HashSet::new());
    while let Some((name, states)) = queue.pop_front() {
        if is_whole(&name) && is_wanted(&states) {
            return Some(name);
        }
        for &next in alphabet.iter().filter(|&&next| next != '/' || is_whole(&name)) {
            let (name, states) = (format!("{name}{next}"), read(&states, next));
            if seen.insert((is_whole(&name), states.clone())) {
                queue.push_back((name, states));
            }
        }
    }
    None
}

impl Names {
    pub fn of(pattern: &NamePattern) -> Self {
        Self::new(pattern.main(), pattern.exceptions())
    }

    pub fn new<'a>(main: &str, exceptions: impl Iterator<Item = &'a str>) -> Self {
        let exceptions = exceptions.map(|exception| steps(exception, Class::InAnyCase));
        Self { automata: [steps(main, Class::Exactly)].into_iter().chain(exceptions).collect() }
    }

    /// Those of the names in which what each star stands for starts with `x`.
    pub fn with_stars_filled(mut self) -> Self {
        let filled = self.automata[0].iter().flat_map(|&step| {
            (step == Step::Repeated(Class::InName)).then_some(Step::One(Class::Exactly('x'))).into_iter().chain([step])
        });
        self.automata[0] = filled.collect();
        self
    }
}

fn steps(pattern: &str, literal: fn(char) -> Class) -> Vec<Step> {
    let mut steps = vec![Step::Repeated(Class::Any), Step::One(Class::Exactly('/'))];
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            '*' => steps.push(Step::Repeated(Class::InName)),
            '{' => {
                let placeholder: String = characters.by_ref().take_while(|&next| next != '}').collect();
                steps.extend((placeholder == "time").then_some(Step::Optional(Class::Exactly('-'))));
                steps.extend([Step::One(Class::Digit), Step::Repeated(Class::Digit)]);
            }
            _ => steps.push(Step::One(literal(character))),
        }
    }
    steps.extend(pattern.ends_with('/').then_some(Step::Repeated(Class::Any)));
    steps
}

fn advance(steps: &[Step], at: &BTreeSet<usize>, next: char) -> BTreeSet<usize> {
    let moved = at.iter().filter_map(|&index| match *steps.get(index)? {
        Step::One(class) | Step::Optional(class) => class.has(next).then_some(index + 1),
        Step::Repeated(class) => class.has(next).then_some(index),
    });
    with_skips(steps, moved)
}

/// Adds the steps that are reached by passing over those that need no character.
fn with_skips(steps: &[Step], at: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
    let skipped = |index: usize| steps[index..].iter().take_while(|step| !matches!(step, Step::One(_))).count();
    at.into_iter().flat_map(|index| index..=index + skipped(index)).collect()
}

/// The characters that the patterns name, in both cases, and a letter and a digit to stand for all others.
fn alphabet(automata: &[&[Step]]) -> Vec<char> {
    let mut named = BTreeSet::new();
    for step in automata.iter().copied().flatten() {
        let (Step::One(class) | Step::Optional(class) | Step::Repeated(class)) = *step;
        if let Class::Exactly(character) | Class::InAnyCase(character) = class {
            named.extend(character.to_lowercase().chain(character.to_uppercase()).chain([character]));
        }
    }
    let other_letter = ('x'..='z').chain('a'..='w').chain('あ'..).find(|letter| !named.contains(letter));
    let other_digit = ('1'..='9').chain(['0']).find(|digit| !named.contains(digit));
    named.retain(|&character| character == '/' || can_be_in_name(character));
    other_letter.into_iter().chain(other_digit).chain(named.into_iter().rev()).collect()
}

fn can_be_in_name(character: char) -> bool {
    let name = format!("x{character}x");
    NormalPath::parse(&percent_encoding::utf8_percent_encode(&name, percent_encoding::NON_ALPHANUMERIC).to_string())
        .is_ok()
}

/// Whether a path may end here, or go on into a folder. The edge refuses the others.
fn is_whole(name: &str) -> bool {
    !name.is_empty() && !name.ends_with(['/', '.', ' '])
}

impl Class {
    fn has(self, character: char) -> bool {
        match self {
            Self::Exactly(wanted) => character == wanted,
            Self::InAnyCase(wanted) => character.to_lowercase().eq(wanted.to_lowercase()),
            Self::Digit => character.is_ascii_digit(),
            Self::InName => character != '/',
            Self::Any => true,
        }
    }
}
