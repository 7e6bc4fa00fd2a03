//! Finding the number in a segment's name, by comparing it with the next one's.

use catgate_core::config::SegmentName;

use super::names::{File, literal};
use crate::manifest::Role;

/// A file of one rendition, by its name below the title's folder.
pub(super) struct Seen {
    pub role: Role,
    pub name: String,
    pub next: Option<String>,
}

pub(super) struct Naming<'a> {
    /// The name of the title's folder, where the route has a star for it.
    pub title: Option<&'a str>,
    /// The playlist's name without its extension, after which ffmpeg puts the number with nothing between.
    pub stem: &'a str,
    pub is_live: bool,
}

/// A template, and the number in each name that gave it with how much greater the next one is.
struct Series {
    name: String,
    numbers: Vec<(u64, u64)>,
}

impl Naming<'_> {
    pub fn files(&self, seen: &[Seen], height: Option<u32>, is_video: bool) -> Vec<File> {
        let mut series: Vec<Series> = Vec::new();
        for (name, number) in seen.iter().filter_map(|file| self.compare(&file.name, file.next.as_ref()?)) {
            match series.iter_mut().find(|known| known.name == name) {
                Some(known) => known.numbers.push(number),
                None => series.push(Series { name, numbers: vec![number] }),
            }
        }
        let templates: Vec<_> = series.iter().filter_map(|series| self.template(series)).collect();
        let files = seen.iter().map(|file| {
            let is_media = matches!(file.role, Role::Segment | Role::Part | Role::Index);
            let own = templates.iter().find(|template| is_media && template.fits(&file.name)).cloned();
            let template = own.or_else(|| self.of_part(file, series.last()?));
            let shape = match (&template, file.role) {
                (Some(template), _) => template.shape().ok().map(|shape| shape.as_str().to_owned()),
                (_, Role::Key | Role::Part) => Some(self.any_title(&any_number(&file.name))),
                _ if file.next.as_ref().is_some_and(|next| *next != file.name) => None,
                _ => Some(self.any_title(&literal(&file.name))),
            };
            let height = if file.role == Role::Key || file.role == Role::Other { Some(0) } else { height };
            File { role: file.role, name: file.name.clone(), shape, template, height, is_video: is_video && is_media }
        });
        files.collect()
    }

    /// The template with `{number}` in it, this name's number, and the step to the next.
    fn compare(&self, name: &str, next: &str) -> Option<(String, (u64, u64))> {
        let (ours, theirs) = (self.pieces(name), self.pieces(next));
        (ours.len() == theirs.len()).then_some(())?;
        let differing = (0..ours.len()).filter(|&index| ours[index] != theirs[index]);
        let numbers = differing.map(|index| Some((index, ours[index].parse().ok()?, theirs[index].parse().ok()?)));
        let numbers: Vec<(usize, u64, u64)> = numbers.collect::<Option<_>>()?;
        let growing = numbers.iter().rev().filter(|(_, number, next)| next > number);
        let &(place, number, next) = growing.min_by_key(|(_, number, next)| next - number)?;
        let template = ours.iter().enumerate().map(|(index, piece)| match index {
            _ if index == place => "{number}".into(),
            _ if *piece != theirs[index] => "*".into(),
            _ => literal(piece),
        });
        Some((template.collect(), (number, next - number)))
    }

    /// Runs of digits, and what is between them.
    fn pieces<'n>(&self, name: &'n str) -> Vec<&'n str> {
        let file = name.rfind('/').map_or(0, |slash| slash + 1);
        let after_stem = name[file..].strip_prefix(self.stem).filter(|rest| rest.starts_with(is_digit));
        let is_glued = self.stem.ends_with(is_digit) && after_stem.is_some();
        let (head, rest) = name.split_at(if is_glued { file + self.stem.len() } else { 0 });
        [runs(head), runs(rest)].concat()
    }

    fn template(&self, series: &Series) -> Option<SegmentName> {
        let mut steps: Vec<_> = series.numbers.iter().map(|&(_, step)| step).collect();
        steps.sort_unstable();
        let (step, first) = (*steps.get(steps.len() / 2)?, if self.is_live { 0 } else { series.numbers.first()?.0 });
        let name = if step == 1 { series.name.clone() } else { series.name.replace("{number}", "{time}") };
        let nearest =
            !self.is_live && series.numbers.iter().any(|(at, next)| at.abs_diff(first) % step != 0 || *next != step);
        i64::try_from(step).ok()?;
        let template =
            SegmentName { name, first: first.try_into().ok()?, step, timescale: None, nearest, outranks: Vec::new() };
        let general = SegmentName { name: self.any_title(&template.name), ..template.clone() };
        [general, template].into_iter().find(|template| template.check().is_ok())
    }

    /// A part's name has the number of its segment, which is the last one listed or the one after.
    fn of_part(&self, file: &Seen, series: &Series) -> Option<SegmentName> {
        let &(number, step) = series.numbers.last().filter(|_| file.role == Role::Part)?;
        let pieces = self.pieces(&file.name);
        let is_parent = |found: u64| found > number && found - number <= step.saturating_mul(2);
        let place = pieces.iter().position(|piece| piece.parse().is_ok_and(is_parent))?;
        let name =
            format!("{}{{number}}{}", literal(&pieces[..place].concat()), starred(&pieces[place + 1..].concat()));
        self.template(&Series { name, numbers: series.numbers.clone() })
    }

    /// Other titles' files start with their own names.
    fn any_title(&self, pattern: &str) -> String {
        let names = pattern.split('/').map(|name| {
            let rest =
                self.title.and_then(|title| name.strip_prefix(title)).filter(|rest| rest.starts_with(['_', '-']));
            rest.map_or_else(|| name.to_owned(), |rest| format!("*{rest}"))
        });
        names.collect::<Vec<_>>().join("/")
    }
}

fn is_digit(character: char) -> bool {
    character.is_ascii_digit()
}

fn runs(mut text: &str) -> Vec<&str> {
    let mut runs = Vec::new();
    while let Some(first) = text.chars().next() {
        let (run, rest) = text.split_at(text.find(|other| is_digit(other) != is_digit(first)).unwrap_or(text.len()));
        runs.push(run);
        text = rest;
    }
    runs
}

/// With a star for each number before the extension.
fn starred(text: &str) -> String {
    let (stem, extension) = text.split_at(text.rfind('.').unwrap_or(text.len()));
    let stem = runs(stem).into_iter().map(|run| if run.starts_with(is_digit) { "*".into() } else { literal(run) });
    stem.chain([literal(extension)]).collect()
}

/// Keys rotate, so their numbers change. A name that is only a number stays, as a lone star would fit every file.
fn any_number(name: &str) -> String {
    let (folder, file) = name.split_at(name.rfind('/').map_or(0, |slash| slash + 1));
    literal(folder) + &if file.contains(char::is_alphabetic) { starred(file) } else { literal(file) }
}
