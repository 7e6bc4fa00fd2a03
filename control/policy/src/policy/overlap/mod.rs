//! Whether a template in `segments` and a pattern in `unmarked` can fit one name. The answers are exact.

mod search;
#[cfg(test)]
mod tests;

use catgate_core::config::SegmentName;
use catgate_core::pattern::NamePattern;

use self::search::{Names, find};

/// Whether any request can fit the template.
pub(super) fn has_names(template: &SegmentName) -> bool {
    find(&[names_of(template)], &[]).is_some()
}

/// Whether the pattern fits every name that the template does, of which there are some.
pub(super) fn takes_in(pattern: &NamePattern, template: &SegmentName) -> bool {
    has_names(template) && find(&[names_of(template)], &[Names::of(pattern)]).is_none()
}

/// A name that fits both, and none of the `templates` that the pattern gives way to.
pub(super) fn bare_name(pattern: &NamePattern, template: &SegmentName, templates: &[SegmentName]) -> Option<String> {
    let winners: Vec<_> = templates.iter().filter(|other| other.outranks.contains(pattern)).map(names_of).collect();
    let both = [names_of(template), Names::of(pattern)];
    let shortest = find(&both, &winners)?;
    // A name is easier to recognise with something in the place of each star.
    Some(find(&both.map(Names::with_stars_filled), &winners).unwrap_or(shortest))
}

/// The pattern without the template's names, and the template without the pattern's.
pub(super) fn ways_apart(pattern: &NamePattern, template: &SegmentName) -> [String; 2] {
    let shape = template.shape().map(|shape| shape.main().to_owned()).unwrap_or_default();
    [format!("{} {{except {shape}}}", pattern.as_str()), format!("{} {{except {}}}", template.name, pattern.main())]
}

fn names_of(template: &SegmentName) -> Names {
    Names::new(template.path(), template.shape().iter().flat_map(NamePattern::exceptions))
}
