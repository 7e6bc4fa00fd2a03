//! The walk: the manifest, then each rendition's playlist and files, in the order that a player asks for them.

use std::collections::HashMap;
use std::time::{SystemTime, UNIX_EPOCH};

use catgate_core::limits::MANIFEST_BYTES;
use url::Url;

use crate::faults::{self, Judge, failure};
use crate::manifest::{self, Listing, Reading, Reference, Rendition, Role, Track, Variables};
use crate::player::{Answer, Ask, Player};
use crate::refusals;
use crate::rehearsal::Rehearsal;
use crate::report::{Finding, Findings, Level, Walked};

/// The largest that a `sidx` box can be, and a little more.
const INDEX_BYTES: usize = 1 << 20;

pub(crate) struct Walk {
    pub player: Player,
    pub rehearsal: Option<Rehearsal>,
    pub findings: Findings,
    /// Each file that came as it should. The first is the manifest.
    pub served: Vec<Served>,
    pub renditions: Vec<Rendition>,
    /// The files that belong to no one rendition.
    pub shared: Vec<Reference>,
    wanted: u64,
    /// An observing edge held back a redirect that would have given the player a token.
    missed_redirect: bool,
    outcomes: HashMap<(Url, Option<(u64, u64)>), Level>,
}

pub(crate) struct Served {
    pub role: Role,
    pub range: Option<(u64, u64)>,
    /// Without its body.
    pub answer: Answer,
    /// For a live manifest, the seconds after which a player needs a new one.
    pub refresh: Option<f64>,
}

impl Served {
    pub fn is_media(&self) -> bool {
        matches!(self.role, Role::Segment | Role::Part)
    }
}

impl Walk {
    pub fn run(player: Player, rehearsal: Option<Rehearsal>, wanted: u64) -> Self {
        let (findings, outcomes, url) = (Findings::default(), HashMap::new(), player.home.clone());
        let (served, renditions, shared) = (Vec::new(), Vec::new(), Vec::new());
        let mut walk =
            Self { player, rehearsal, findings, served, renditions, shared, wanted, missed_redirect: false, outcomes };
        walk.title(&url);
        if !walk.served.iter().any(Served::is_media) && !walk.findings.has_failure() {
            let cause = "no segment could be checked, so nothing shows that the stream plays";
            walk.note(
                failure("nothing_checked", cause, "Name the hosts that have the segments with --allow-host."),
                &url,
            );
        }
        walk
    }

    pub fn note(&mut self, finding: Finding, url: &Url) {
        self.findings.add(finding, self.player.show(url));
    }

    pub fn tally(&self) -> Vec<Walked> {
        let walked = self.renditions.iter().map(|rendition| {
            let playlist = rendition.playlist.iter().map(|url| (url.clone(), None));
            let mut files: Vec<_> =
                playlist.chain(rendition.files.iter().map(|it| (it.url.clone(), it.range))).collect();
            let url = files.first().map(|(url, _)| self.player.show(url)).unwrap_or_default();
            files.sort();
            files.dedup();
            let count = |level| {
                files.iter().filter(|file| *self.outcomes.get(file).unwrap_or(&Level::NotChecked) == level).count()
            };
            let [served, failed, not_checked] = [Level::Pass, Level::Fail, Level::NotChecked].map(count);
            Walked { kind: rendition.track.name(), height: rendition.height, url, served, failed, not_checked }
        });
        walked.collect()
    }

    fn title(&mut self, url: &Url) {
        let Some(mut listing) = self.manifest(url, &Variables::new()) else { return };
        if listing.renditions.is_empty() {
            let (is_live, files) = (listing.refresh.is_some(), std::mem::take(&mut listing.files));
            listing.renditions.push(Rendition { track: Track::Video, height: None, is_live, playlist: None, files });
        }
        self.shared = self.files(listing.files);
        for mut rendition in listing.renditions {
            if let Some(playlist) = &rendition.playlist {
                match self.manifest(playlist, &listing.variables) {
                    Some(media) if media.renditions.is_empty() => {
                        (rendition.is_live, rendition.files) = (media.refresh.is_some(), media.files);
                    }
                    Some(_) => self.reject(playlist, "a rendition's playlist lists renditions, and not segments"),
                    None => {}
                }
            }
            rendition.files = self.files(rendition.files);
            self.renditions.push(rendition);
        }
    }

    fn manifest(&mut self, url: &Url, variables: &Variables) -> Option<Listing> {
        let body = self.fetch(&Reference::new(Role::Manifest, url.clone()))?;
        let served = self.served.last_mut()?;
        // As a player does, it takes the live edge from the server's clock.
        let ours = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let now = served.answer.time("date").map_or(ours, |date| date as f64);
        match manifest::read(
            &body,
            &Reading { url: &served.answer.url, variables, wanted: self.wanted, now, every_period: false },
        ) {
            Ok(listing) => {
                served.refresh = listing.refresh;
                for what in &listing.passed_over {
                    let cause = format!("doctor does not fetch {what}");
                    self.note(Finding::new(Level::NotChecked, "not_followed", cause, "Try it in a player."), url);
                }
                Some(listing)
            }
            Err(fault) => {
                self.served.pop();
                self.reject(url, &fault);
                None
            }
        }
    }

    fn reject(&mut self, url: &Url, fault: &str) {
        let mend = "Check that the URL is a manifest's, and what the packager wrote there.";
        self.note(failure("bad_manifest", format!("the manifest cannot be used: {fault}"), mend), url);
        self.outcomes.insert((url.clone(), None), Level::Fail);
    }

    /// Fetches each file once. Returns them, with the segments that an index gave.
    fn files(&mut self, mut files: Vec<Reference>) -> Vec<Reference> {
        let mut position = 0;
        while let Some(file) = files.get(position).cloned() {
            position += 1;
            if self.outcomes.contains_key(&(file.url.clone(), file.range)) {
                continue;
            }
            let body = self.fetch(&file);
            if let (Role::Index, Some(body), Some((offset, _))) = (file.role, body, file.range) {
                // WebM's index is of another kind, so there the file's start stands for a segment.
                let ranges = manifest::subsegments(&body, offset, self.wanted).unwrap_or_else(|| vec![(0, offset)]);
                let segment = |range| Reference { role: Role::Segment, range: Some(range), ..file.clone() };
                files.extend(ranges.into_iter().map(segment));
            }
        }
        files
    }

    /// The body, if it is what a player needs. The rest of the answer is then the last of `served`.
    fn fetch(&mut self, reference: &Reference) -> Option<Vec<u8>> {
        let ask = match reference.role {
            Role::Manifest => Ask { limit: MANIFEST_BYTES, ..Ask::default() }.with("accept-encoding", "gzip"),
            Role::Index => Ask { limit: INDEX_BYTES, ..Ask::default() },
            _ => Ask::default(),
        };
        let ask = ask.range(reference.range);
        let outcome = self.judged(reference, &reference.url, &ask).and_then(|answer| {
            let other = self.rehearsal.as_ref().and_then(|rehearsal| rehearsal.other_variant(&answer));
            other.map_or(Ok(()), |other| self.judged(reference, &other, &ask).map(drop))?;
            Ok(answer)
        });
        let level = outcome.as_ref().map_or_else(|finding| finding.level, |_| Level::Pass);
        self.outcomes.insert((reference.url.clone(), reference.range), level);
        let mut answer = outcome.map_err(|finding| self.note(*finding, &reference.url)).ok()?;
        self.read_log(&answer);
        let body = std::mem::take(&mut answer.body);
        self.served.push(Served { role: reference.role, range: reference.range, answer, refresh: None });
        Some(body)
    }

    fn judged(&mut self, reference: &Reference, url: &Url, ask: &Ask) -> Result<Answer, Box<Finding>> {
        let answer = self.player.get(url, ask).map_err(|trouble| faults::of_trouble(trouble, &self.player))?;
        let is_first_request = self.outcomes.is_empty();
        let judge = Judge { player: &self.player, rehearsal: self.rehearsal.as_ref(), is_first_request };
        judge.fault(reference, &answer).map_or(Ok(answer), |fault| Err(fault.into()))
    }

    /// What the edge let through, and noted.
    fn read_log(&mut self, answer: &Answer) {
        let Some(record) = self.rehearsal.as_ref().map(|rehearsal| rehearsal.record(answer)) else { return };
        for reason in record["would_deny"].as_array().into_iter().flatten().filter_map(|reason| reason.as_str()) {
            if self.missed_redirect && ["no_token", "path", "expired"].contains(&reason) {
                continue;
            }
            let (cause, mend) = refusals::explain(reason, false);
            let cause = format!("once the policy enforces, these get `{reason}`: {cause}");
            self.note(Finding::new(Level::Advice, "would_deny", cause, mend), &answer.url);
        }
        let has_flag = |flag: &str| record["flags"].as_array().is_some_and(|flags| flags.contains(&flag.into()));
        self.missed_redirect |= has_flag("would_redirect");
        if has_flag("rendition_unlisted") {
            let cause = "a capped viewer loses a rendition, because `heights` does not list its files";
            let finding =
                Finding::new(Level::Advice, "rendition_unlisted", cause, refusals::explain("quality", false).1);
            self.note(finding, &answer.url);
        }
    }
}
