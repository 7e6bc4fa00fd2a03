//! The base URLs in force at each level of a manifest.

use std::rc::Rc;

use super::outline::{Outline, Part};
use super::xml;
use crate::base::limits;
use crate::respond::manifest::leader::Leader;
use crate::respond::manifest::links::{Base, Form, Links};
use crate::respond::manifest::splice::Fault;

const TOO_MANY: Fault = Fault::Uneditable("it has too many base URLs");

/// A level has one base for each way of choosing among the alternatives down to it.
pub(super) struct Bases {
    outside: Rc<[Base]>,
    levels: Vec<Rc<[Base]>>,
}

impl Bases {
    /// As they will be once each base URL has been led through the edge.
    pub fn of(outline: &Outline, links: &Links) -> Result<Self, Fault> {
        let outside = [if outline.is_manifest { links.document() } else { links.elsewhere() }].into();
        let mut bases = Self { outside, levels: Vec::with_capacity(outline.levels.len()) };
        for (index, level) in outline.levels.iter().enumerate() {
            let (above, mut own) = (Rc::clone(bases.shared_above(outline, index)), Vec::new());
            for url in level.base_urls.iter().map(|written| xml::text(written)) {
                let led = Leader::new(links, &above, Form::Relative)?.text(&url)?;
                for base in above.iter() {
                    add(&mut own, &links.within(base, &url, led.as_deref().unwrap_or(&url))?, links)?;
                }
            }
            bases.levels.push(if own.is_empty() { above } else { own.into() });
        }
        Ok(bases)
    }

    pub fn at(&self, level: usize) -> &[Base] {
        self.levels.get(level).unwrap_or(&self.outside)
    }

    /// What a level's own base URLs are resolved against.
    pub fn above(&self, outline: &Outline, level: usize) -> &[Base] {
        self.shared_above(outline, level)
    }

    /// Those of every representation that takes a `part` from this level, and whether they all have the same.
    pub fn of_heirs(
        &self,
        outline: &Outline,
        level: usize,
        part: Part,
        links: &Links,
    ) -> Result<(Vec<Base>, bool), Fault> {
        let (mut found, mut first, mut are_alike) = (Vec::new(), None, true);
        let mut waiting = vec![level];
        while let Some(heir) = waiting.pop() {
            let mut children = outline.children(heir).peekable();
            if children.peek().is_none() {
                are_alike &= *first.get_or_insert(self.at(heir)) == self.at(heir);
                self.at(heir).iter().try_for_each(|base| add(&mut found, base, links))?;
            }
            for child in children {
                links.spend(0)?;
                let own = outline.levels.get(child).and_then(|child| *child.segments.get(part as usize)?);
                waiting.extend(own.is_none().then_some(child));
            }
        }
        Ok((if found.is_empty() { self.at(level).into() } else { found }, are_alike))
    }

    fn shared_above(&self, outline: &Outline, level: usize) -> &Rc<[Base]> {
        let parent = outline.levels.get(level).filter(|_| level > 0);
        parent.and_then(|level| self.levels.get(level.parent)).unwrap_or(&self.outside)
    }
}

fn add(bases: &mut Vec<Base>, base: &Base, links: &Links) -> Result<(), Fault> {
    // Each is kept, so this also bounds the memory that they take.
    links.spend(base.bytes() * (1 + bases.len() / 8))?;
    if !bases.contains(base) {
        bases.push(base.clone());
    }
    if bases.len() > limits::MANIFEST_BASES { Err(TOO_MANY) } else { Ok(()) }
}
