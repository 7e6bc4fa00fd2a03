//! Taking out of a DASH manifest what a capped viewer would be refused, and all that points at it.

use std::collections::{BTreeMap, BTreeSet};

use super::bases::Bases;
use super::outline::{Kind, Outline, Part};
use super::periods::close_gaps;
use super::xml;
use crate::base::limits;
use crate::base::order::set_of;
use crate::respond::manifest::cap::Cap;
use crate::respond::manifest::links::Links;
use crate::respond::manifest::splice::{Edits, Fault};

/// `None` where nothing has to go.
pub(in crate::respond::manifest) fn trim(xml: &str, cap: &Cap, links: &Links) -> Result<Option<Vec<u8>>, Fault> {
    let outline = Outline::read(xml)?;
    let mut trimming =
        Trimming { bases: Bases::of(&outline, links)?, outline: &outline, cap, links, gone: BTreeSet::new() };
    let (mut any_fits, mut any_lost) = (false, false);
    // Outside a manifest, the levels above a representation may be missing.
    for period in outline.children(0) {
        let (fits, has_lost_video) = trimming.period(period)?;
        (any_fits, any_lost) = (any_fits || fits, any_lost || has_lost_video);
    }
    let periods = || outline.children(0);
    let is_empty = periods().next().is_some() && periods().all(|period| trimming.gone.contains(&period));
    if outline.is_manifest && ((any_lost && !any_fits) || is_empty) {
        return Err(Fault::NothingLeft);
    }

    let mut edits = Edits::default();
    let levels = trimming.gone.iter().filter_map(|&index| outline.levels.get(index));
    levels.for_each(|level| edits.remove(level.element.whole.clone()));
    trimming.mend_pointers(&mut edits);
    trimming.keep_protection(&mut edits);
    if outline.is_manifest && periods().any(|period| trimming.gone.contains(&period)) {
        close_gaps(&outline, &trimming.gone, &mut edits);
    }
    edits.apply(xml.as_bytes())
}

struct Trimming<'t, 'x> {
    outline: &'t Outline<'x>,
    bases: Bases,
    cap: &'t Cap<'t>,
    links: &'t Links<'t>,
    /// Indexes of levels.
    gone: BTreeSet<usize>,
}

impl<'x> Trimming<'_, 'x> {
    /// Says whether the period has video within the cap, and whether it had any above.
    fn period(&mut self, period: usize) -> Result<(bool, bool), Fault> {
        let (representations, sets) =
            (self.inside(period, Kind::Representation), self.inside(period, Kind::AdaptationSet));
        let mut spare = Vec::new();
        for &index in &representations {
            // Each representation reads its set's attributes and descriptors several times.
            let set = self.outline.levels.get(index).map_or(0, |level| level.parent);
            let shared =
                self.outline.pointers_in(set..set + 1).chain(self.outline.levels.get(set).map(|set| &set.element));
            self.links.spend(4 * shared.map(|element| element.tag.len()).sum::<usize>())?;
            let is_served = self.is_served(index)?;
            if !is_served || self.cap.is_below(self.height(index)) {
                self.gone.insert(index);
                spare.extend(Some(index).filter(|&index| is_served && self.is_main_video(index)));
            }
        }
        let videos: Vec<_> = representations.iter().copied().filter(|&index| self.is_main_video(index)).collect();
        let has_lost_video = videos.iter().any(|index| self.gone.contains(index));
        let fits = videos.iter().any(|index| !self.gone.contains(index));
        // A period with no video stalls the player, and an advert from another host may come in one size only.
        if let Some(smallest) = spare.into_iter().filter(|_| !fits).min_by_key(|&index| self.height(index)) {
            self.gone.remove(&smallest);
        }
        self.remove_dependants(&representations, &sets);
        let all_gone = |some: &[usize]| !some.is_empty() && some.iter().all(|index| self.gone.contains(index));
        if all_gone(&videos) || all_gone(&representations) {
            self.gone.insert(period);
        }
        Ok((fits, has_lost_video))
    }

    /// Layers whose base layer has gone, sets that are now empty, and trick modes for those.
    fn remove_dependants(&mut self, representations: &[usize], sets: &[usize]) {
        for _ in 0..limits::NESTING {
            let lost = self.lost_ids(representations);
            let needs_lost = |&&index: &&usize| {
                !self.gone.contains(&index) && ids(self.get(index, "dependencyId")).any(|id| lost.contains(id))
            };
            let dependants: Vec<usize> = representations.iter().filter(needs_lost).copied().collect();
            if dependants.is_empty() {
                break;
            }
            self.gone.extend(dependants);
        }
        for &set in sets {
            let children = || self.outline.children(set);
            if children().next().is_some() && children().all(|child| self.gone.contains(&child)) {
                self.gone.insert(set);
            }
        }
        let lost = self.lost_ids(sets);
        let orphans = sets.iter().filter(|&&set| {
            self.trick_mode_for(set)
                .is_some_and(|mains| !mains.is_empty() && ids(Some(mains)).all(|id| lost.contains(id)))
        });
        self.gone.extend(orphans.collect::<Vec<_>>());
    }

    fn mend_pointers(&self, edits: &mut Edits) {
        let (outline, periods) = (self.outline, self.outline.children(0).collect::<Vec<_>>());
        let lost_periods = self.lost_ids(&periods);
        for &period in &periods {
            let representations = self.inside(period, Kind::Representation);
            let lost_representations = self.lost_ids(&representations);
            for level in representations.iter().filter_map(|&index| outline.levels.get(index)) {
                if ids(level.element.get("associationId")).any(|id| lost_representations.contains(id)) {
                    for name in ["associationId", "associationType"] {
                        level.element.set(name, None, outline.xml, edits);
                    }
                }
            }
            let lost_sets = self.lost_ids(&self.inside(period, Kind::AdaptationSet));
            let end = outline.levels.get(period).map_or(period, |level| level.end);
            for pointer in outline.pointers_in(period..end) {
                let scheme = pointer.get("schemeIdUri").unwrap_or_default();
                let (attribute, lost, needs_all) = match pointer.name() {
                    "Preselection" => ("preselectionComponents", &lost_sets, true),
                    "Subset" => ("contains", &lost_sets, false),
                    _ if scheme.contains("period-con") || scheme.contains("period_con") => {
                        ("value", &lost_periods, true)
                    }
                    _ if scheme.contains(":preselection:") => ("value", &lost_sets, true),
                    _ if SET_SCHEMES.iter().any(|mark| scheme.contains(mark)) => ("value", &lost_sets, false),
                    _ => continue,
                };
                let (dropped, kept): (Vec<_>, Vec<_>) = ids(pointer.get(attribute)).partition(|id| lost.contains(id));
                let separator = if pointer.get(attribute).is_some_and(|list| list.contains(',')) { "," } else { " " };
                if !dropped.is_empty() && (needs_all || kept.is_empty()) {
                    edits.remove(pointer.whole.clone());
                } else if !dropped.is_empty() {
                    pointer.set(attribute, Some(&kept.join(separator)), outline.xml, edits);
                }
            }
        }
        // A patch selects by id and by position in the origin's manifest. Without one, the player reloads ours.
        let patches =
            outline.pointers_in(0..1).filter(|pointer| outline.is_manifest && pointer.name() == "PatchLocation");
        patches.for_each(|pointer| edits.remove(pointer.whole.clone()));
    }

    /// A `ContentProtection` may only refer to another. Where that one goes, it takes the place of the first that is left.
    fn keep_protection(&self, edits: &mut Edits) {
        let (mut lost, mut heirs) = (BTreeMap::new(), Vec::new());
        for index in 0..self.outline.levels.len() {
            let parents = self.outline.lineage(index).map(|level| level.parent);
            let is_gone = parents.chain([index]).any(|level| self.gone.contains(&level));
            for protection in self.outline.pointers_in(index..index + 1) {
                match (is_gone, protection.get("refId"), protection.get("ref")) {
                    (true, Some(id), _) => _ = lost.insert(id, protection),
                    (false, None, Some(id)) => heirs.push((id, protection)),
                    _ => {}
                }
            }
        }
        for (id, heir) in heirs {
            if let Some(original) = lost.remove(id).and_then(|original| self.outline.xml.get(original.whole.clone())) {
                edits.replace(heir.whole.clone(), original.into());
            }
        }
    }

    fn is_served(&self, representation: usize) -> Result<bool, Fault> {
        let lineage = || self.outline.lineage(representation);
        let inherited = |part: Part| lineage().find_map(|level| *level.segments.get(part as usize)?);
        // With no segments, the base URL is the one file.
        let media = inherited(Part::Media).or(lineage().any(|level| !level.base_urls.is_empty()).then_some(""));
        for template in [media, inherited(Part::Initialization)].into_iter().flatten() {
            let reference = self.fill(&xml::text(template), representation)?;
            for base in self.bases.at(representation) {
                if !self.cap.serves(self.links, base, &reference)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// One of the names that a template gives.
    fn fill(&self, template: &str, representation: usize) -> Result<String, Fault> {
        let [id, bandwidth] =
            ["id", "bandwidth"].map(|name| xml::text(self.get(representation, name).unwrap_or_default()));
        let mut filled = String::new();
        // Identifiers stand between dollar signs.
        for (piece, is_identifier) in template.split('$').zip([false, true].into_iter().cycle()) {
            let value = match piece.split('%').next() {
                _ if !is_identifier => piece,
                Some("RepresentationID") => &id,
                Some("Bandwidth") => &bandwidth,
                _ => "1",
            };
            self.links.spend(value.len())?;
            filled += value;
        }
        Ok(filled)
    }

    /// A sheet of thumbnails is tall, and is not a rendition.
    fn height(&self, representation: usize) -> Option<u32> {
        let height = self.inherited(representation, "height").filter(|_| !self.has_type(representation, "image"));
        height?.trim().parse().ok()
    }

    fn is_main_video(&self, representation: usize) -> bool {
        let set = self.outline.levels.get(representation).map_or(0, |level| level.parent);
        (self.height(representation).is_some() || self.has_type(representation, "video"))
            && self.trick_mode_for(set).is_none()
    }

    fn has_type(&self, representation: usize, kind: &str) -> bool {
        let types = ["mimeType", "contentType"].map(|name| self.inherited(representation, name));
        types.into_iter().flatten().any(|value| value.starts_with(kind))
    }

    /// The ids of the sets that this one is the trick mode of.
    fn trick_mode_for(&self, set: usize) -> Option<&'x str> {
        let mut pointers = self.outline.pointers_in(set..set + 1).take(limits::LIST_MEMBERS);
        pointers
            .find(|pointer| pointer.get("schemeIdUri").is_some_and(|scheme| scheme.ends_with("trickmode")))?
            .get("value")
    }

    fn inherited(&self, representation: usize, name: &str) -> Option<&'x str> {
        self.outline.lineage(representation).take(2).find_map(|level| level.element.get(name))
    }

    fn get(&self, level: usize, name: &str) -> Option<&'x str> {
        self.outline.levels.get(level)?.element.get(name)
    }

    /// The levels of a kind that are this one, or inside it.
    fn inside(&self, level: usize, kind: Kind) -> Vec<usize> {
        let all = level..self.outline.levels.get(level).map_or(level, |level| level.end);
        all.filter(|&index| self.outline.levels.get(index).is_some_and(|level| level.kind == kind)).collect()
    }

    /// The ids that only removed ones among `levels` have.
    fn lost_ids(&self, levels: &[usize]) -> BTreeSet<&'x str> {
        let with = |is_gone| levels.iter().filter(move |level| self.gone.contains(level) == is_gone);
        let ids = |is_gone| with(is_gone).filter_map(|&level| self.get(level, "id"));
        let kept = set_of(ids(false));
        set_of(ids(true).filter(|id| !kept.contains(id)))
    }
}

/// Parts of the names of schemes whose value lists adaptation sets.
const SET_SCHEMES: [&str; 4] =
    ["adaptation-set-switching", "AdaptationSetSwitching", "fallback_adaptation_set", "trickmode"];

fn ids(list: Option<&str>) -> impl Iterator<Item = &str> {
    list.unwrap_or_default().split([' ', ',', '\t', '\n', '\r']).filter(|id| !id.is_empty())
}
