//! The `[route.watermark]` table.

use std::collections::BTreeSet;

use catgate_core::config::SegmentName;
use catgate_core::pattern::NamePattern;

use super::names::{File, list, literal, quoted};
use super::patterns::{cover, fits};
use crate::manifest::Role;

/// Each exception about doubles the time that a policy takes to compile.
const MOST_EXCEPTIONS: usize = 3;

/// The error is a comment that says why there is none. `manifests` are names below the title's folder.
pub(super) fn table(files: &[File], manifests: &[String], parameters: &BTreeSet<String>) -> Result<String, String> {
    let video: Vec<_> = files.iter().filter(|file| file.is_video).collect();
    let found = video.iter().map(|file| file.template.as_ref()).collect::<Option<Vec<_>>>().ok_or(
        "# No watermark: not every segment has a number or a time in its path. For one file to a rendition, use \
         `sidecar = true`.\n",
    )?;
    let mut templates: Vec<SegmentName> = Vec::new();
    for template in found {
        match templates.iter_mut().find(|known| known.name == template.name) {
            Some(known) => known.first = known.first.min(template.first),
            None => templates.push(template.clone()),
        }
    }
    let unclear = "# No watermark: the names do not tell video from the other files. Give the sound a folder.\n";
    let unmarked = unmarked(files, manifests, &templates).ok_or(unclear)?;
    let is_whole = |all: &Vec<SegmentName>| video.iter().all(|file| all.iter().any(|it| it.fits(&file.name)));
    let templates = kept_apart(templates, &unmarked).filter(is_whole).ok_or(unclear)?;

    // The edge refuses any path that has a variant's label as a folder.
    let is_label = |name: &String| name.split('/').rev().skip(1).any(|it| ["a", "b"].contains(&&*it.to_lowercase()));
    let label = if files.iter().map(|file| &file.name).chain(manifests).any(is_label) { "variant-" } else { "" };
    let mut table =
        format!("[route.watermark]\na = \"{{dir}}/{label}a/{{file}}\"\nb = \"{{dir}}/{label}b/{{file}}\"\n");
    table += &list("segments", &templates.iter().map(written).collect::<Vec<_>>());
    table += &list("unmarked", &unmarked.iter().map(|pattern| quoted(pattern)).collect::<Vec<_>>());
    if !parameters.is_empty() {
        table += &list("keep_query", &parameters.iter().map(|name| quoted(name)).collect::<Vec<_>>());
    }
    Ok(table)
}

/// `None` if they would take in any of the video.
fn unmarked(files: &[File], manifests: &[String], templates: &[SegmentName]) -> Option<Vec<String>> {
    // An I-frame playlist may list ranges of the video's own segments.
    let is_video = |file: &File| {
        file.is_video || files.iter().any(|it| it.is_video && it.name == file.name) || is_named_as(file, templates)
    };
    let is_safe = |pattern: &str| !files.iter().any(|file| file.is_video && fits(pattern, &file.name));
    let by_file_name = |file: &File| {
        let short = file.shape.as_ref().and_then(|shape| shape.rsplit('/').next()).filter(|_| file.role == Role::Init);
        short
            .filter(|short| is_safe(short))
            .map_or_else(|| file.clone(), |it| File { shape: Some(it.into()), ..file.clone() })
    };
    let files: Vec<_> = files.iter().map(by_file_name).collect();
    let labelled: Vec<_> = files.iter().map(|file| (file, is_video(file))).collect();
    let others = cover(&labelled, false)?.into_iter().filter(|(_, is_video)| !is_video).map(|(pattern, _)| pattern);
    let of_manifests = manifests.iter().map(|name| match name.rsplit_once('.') {
        Some((_, extension @ ("m3u8" | "mpd"))) => format!("*.{extension}"),
        _ => literal(name),
    });
    let mut seen = BTreeSet::new();
    let patterns: Vec<_> = of_manifests.chain(others).filter(|pattern| seen.insert(pattern.clone())).collect();
    let is_right = |&(file, is_video): &(&File, bool)| patterns.iter().any(|it| fits(it, &file.name)) != is_video;
    labelled.iter().all(is_right).then_some(patterns)
}

fn is_named_as(file: &File, templates: &[SegmentName]) -> bool {
    file.template.as_ref().is_some_and(|own| templates.iter().any(|template| template.name == own.name))
}

/// A template with a star and a pattern with one can both fit a name that the walk did not see, and the policy would
/// warn of it. Such templates become one, which leaves out those patterns.
fn kept_apart(templates: Vec<SegmentName>, unmarked: &[String]) -> Option<Vec<SegmentName>> {
    let patterns: Vec<_> = unmarked.iter().filter_map(|pattern| NamePattern::parse(pattern).ok()).collect();
    let mut apart: Vec<SegmentName> = Vec::new();
    for mut template in templates {
        let (before, rest) = template.name.split_at(template.name.find('{')?);
        let (shape, ending) = (template.shape().ok()?, rest.split(['}', '*']).next_back()?);
        let may_overlap = |pattern: &&NamePattern| {
            let stem = pattern.main().strip_suffix(ending).filter(|stem| before.contains('*') && stem.contains('*'));
            stem.is_some_and(|stem| stem.ends_with(|last: char| last == '*' || last.is_ascii_digit()))
                && !pattern.exceptions().any(|exception| fits(exception, shape.main()))
        };
        let exceptions: Vec<_> =
            patterns.iter().filter(may_overlap).map(|pattern| format!(" {{except {}}}", pattern.main())).collect();
        if !exceptions.is_empty() {
            let separator = before.chars().next_back().filter(|_| exceptions.len() <= MOST_EXCEPTIONS)?;
            template.name = format!("*{separator}{rest}{}", exceptions.concat());
        }
        match apart.iter().find(|known| known.name == template.name) {
            Some(known) if (known.first, known.step) != (template.first, template.step) => return None,
            Some(_) => {}
            None => apart.push(template),
        }
    }
    Some(apart)
}

fn written(template: &SegmentName) -> String {
    let mut settings = String::new();
    settings.extend((template.first != 0).then(|| format!(", first = {}", template.first)));
    settings.extend(template.is_timed().then(|| format!(", step = {}", template.step)));
    settings.extend((template.is_timed() && template.nearest).then_some(", nearest = true"));
    if settings.is_empty() {
        quoted(&template.name)
    } else {
        format!("{{ name = {}{settings} }}", quoted(&template.name))
    }
}
