//! Putting segments in a title's folder as they are made, and listing them.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use catgate_control::{Error, Result, random};
use jiff::{SignedDuration, Timestamp};

use super::ladder::Picture;
use super::names::{INIT, Names, SINGLE_FILE, SOUND_FOLDER, VARIANTS};
use super::track::{Entry, Programme, SOUND_CODEC, Track};
use super::{dash, hls};
use crate::container;
use crate::folder::put;
use crate::sidecar::Sidecar;

pub(super) struct Shelf {
    folder: PathBuf,
    programme: Programme,
    /// The renditions, tallest first, and then the sound.
    tracks: Vec<Track>,
    first_number: u64,
    salt: [u8; 16],
    has_published: bool,
}

impl Shelf {
    pub fn new(folder: PathBuf, pictures: &[Picture], programme: Programme, first_number: u64) -> Result<Self> {
        let videos = pictures.iter().enumerate().map(|(index, &picture)| Track {
            folder: if index == 0 { String::new() } else { format!("{}p/", picture.height) },
            picture: Some(picture),
            ..Track::default()
        });
        let tracks = videos.chain([Track { folder: SOUND_FOLDER.into(), ..Track::default() }]).collect();
        Ok(Self { folder, programme, tracks, first_number, salt: random()?, has_published: false })
    }

    pub fn sound(&self) -> usize {
        self.tracks.len() - 1
    }

    pub fn add_init(&mut self, index: usize, init: &[u8]) -> Result<()> {
        let track = &mut self.tracks[index];
        let codec = if track.picture.is_some() { container::avc_codec(init) } else { Some(SOUND_CODEC.into()) };
        (track.codec, track.timescale) = codec.zip(container::timescale(init)).ok_or_else(unexpected)?;
        track.init_bytes = init.len() as u64;
        match self.programme.names {
            Names::SingleFile => self.copies(index, SINGLE_FILE).iter().try_for_each(|path| put(path, init)),
            _ => put(&self.folder.join(&self.tracks[index].folder).join(INIT), init),
        }
    }

    /// The track's next segment, as A and as B.
    pub fn add(&mut self, index: usize, mut pair: [Vec<u8>; 2]) -> Result<()> {
        let (track, names) = (&self.tracks[index], self.programme.names);
        let timing = container::timing(&pair[0]).filter(|&timing| container::timing(&pair[1]) == Some(timing));
        let (start, ticks) = timing.ok_or_else(unexpected)?;
        container::pad(&mut pair);
        let last = track.segments.back();
        let number = last.map_or(self.first_number, |last| last.number + 1);
        let name = names.of_segment(&self.salt, &track.folder, number);
        for (path, bytes) in self.copies(index, &name).iter().zip(&pair) {
            match names {
                Names::SingleFile => {
                    (File::options().append(true).open(path).and_then(|mut file| file.write_all(bytes)))
                        .map_err(|cause| Error::file("write", path, cause))?
                }
                _ => put(path, bytes)?,
            }
        }
        if names == Names::Hashed && track.picture.is_some() {
            put(&self.sidecar(index, &name), &Sidecar::whole(Some(number)).to_bytes()?)?;
        }
        let offset = last.map_or(track.init_bytes, |last| last.offset + last.bytes);
        let entry = Entry { number, name, start, ticks, offset, bytes: pair[0].len() as u64 };
        self.tracks[index].segments.push_back(entry);
        self.slide(index);
        Ok(())
    }

    /// Writes a live stream's manifests, once a player could start on any rendition.
    pub fn publish(&mut self, has_sound: bool) -> Result<()> {
        let needed = &self.tracks[..self.sound() + usize::from(has_sound)];
        let Some(live) = &mut self.programme.live else { return Ok(()) };
        if needed.iter().any(|track| track.segments.is_empty()) {
            return Ok(());
        }
        if !std::mem::replace(&mut self.has_published, true) {
            let made = SignedDuration::from_millis((1000.0 * self.tracks[0].end()) as i64);
            live.started = Timestamp::now().checked_sub(made).unwrap_or(live.started);
        }
        self.write_manifests()
    }

    /// Ends the title, and returns how many positions it has had.
    pub fn close(mut self) -> Result<usize> {
        let last = |track: &Track| Some(track.segments.back()?.number);
        let videos = &self.tracks[..self.sound()];
        let number = last(&videos[0]).filter(|&number| videos.iter().all(|track| last(track) == Some(number)));
        let number = number.ok_or_else(unexpected)?;
        for (index, track) in videos.iter().enumerate().filter(|_| self.programme.names == Names::SingleFile) {
            let parts = track.segments.iter().map(|entry| (entry.offset, Some(entry.number)));
            let size = track.segments.back().map(|last| last.offset + last.bytes);
            let sidecar = Sidecar { parts: [(0, None)].into_iter().chain(parts).collect(), size };
            put(&self.sidecar(index, SINGLE_FILE), &sidecar.to_bytes()?)?;
        }
        self.programme.live.iter_mut().for_each(|live| live.has_ended = true);
        self.write_manifests()?;
        Ok((number + 1 - self.first_number) as usize)
    }

    fn write_manifests(&self) -> Result<()> {
        let tracks: Vec<_> = self.tracks.iter().filter(|track| !track.segments.is_empty()).collect();
        for track in &tracks {
            put(
                &self.folder.join(&track.folder).join(hls::PLAYLIST),
                hls::playlist(track, &self.programme).as_bytes(),
            )?;
        }
        put(&self.folder.join(dash::MANIFEST), dash::manifest(&tracks, &self.programme, Timestamp::now()).as_bytes())?;
        put(&self.folder.join(hls::MASTER), hls::master(&tracks, &self.programme).as_bytes())
    }

    /// Moves a live window on. A file stays for another window's length, as players with an old playlist need.
    fn slide(&mut self, index: usize) {
        let Some(window) = self.programme.live.as_ref().map(|live| live.window_seconds) else { return };
        let (now, listed) = (self.tracks[index].end(), (window / self.programme.segment_seconds).ceil() as usize);
        if self.tracks[index].segments.len() > listed
            && let Some(Entry { name, .. }) = self.tracks[index].segments.pop_front()
        {
            let files = [self.copies(index, &name), vec![self.sidecar(index, &name)]].concat();
            self.tracks[index].retired.push_back((now + window + self.programme.segment_seconds, files));
        }
        while let Some((_, files)) = self.tracks[index].retired.pop_front_if(|(until, _)| *until < now) {
            files.iter().for_each(|file| drop(std::fs::remove_file(file)));
        }
    }

    /// Where a file's A and B go. Sound has one copy, unless it has numbered names, which the route takes for marked.
    fn copies(&self, index: usize, name: &str) -> Vec<PathBuf> {
        let folder = self.folder.join(&self.tracks[index].folder);
        match index == self.sound() && self.programme.names != Names::Numbered {
            true => vec![folder.join(name)],
            false => VARIANTS.map(|variant| folder.join(variant).join(name)).into(),
        }
    }

    fn sidecar(&self, index: usize, name: &str) -> PathBuf {
        self.folder.join(&self.tracks[index].folder).join(Sidecar::path_of(name))
    }
}

fn unexpected() -> Error {
    Error::new("ffmpeg's encoders did not cut the video at the same frames, so their segments cannot be mixed")
}
