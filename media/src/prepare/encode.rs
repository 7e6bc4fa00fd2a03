//! The processes and threads between a source and its segments.
//!
//! One ffmpeg decodes, and stacks every rendition of a frame in one tall picture, since it has only one pipe to write
//! to. A thread for each rendition cuts its own out, marks it, and feeds an encoder for A and one for B.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{ChildStdin, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use catgate_control::Result;

use super::ladder::Picture;
use super::names::INIT;
use super::track::{SOUND_HERTZ, SOUND_KILOBITS};
use crate::container;
use crate::decode::{Shape, Source};
use crate::ffmpeg::{self, Process};
use crate::mark::Marker;

pub(super) struct Recipe {
    pub source: Shape,
    pub pictures: Vec<Picture>,
    /// Frames to a segment.
    pub group: u64,
    pub first_position: u64,
    pub key: [u8; 32],
    pub strength: f32,
}

pub(super) enum Made {
    /// One more frame has been decoded.
    Frame,
    /// A rendition's init segment in one variant, and after that each of its fragments.
    Piece { rendition: usize, variant: usize, bytes: Vec<u8> },
}

/// Dropping this stops every process, and so every thread.
pub(super) struct Encoding {
    /// It closes when all is done.
    pub made: Receiver<Made>,
    decoder: Process,
    encoders: Vec<Process>,
}

impl Recipe {
    pub fn segment_seconds(&self) -> f64 {
        self.group as f64 / self.source.format.frames_per_second()
    }

    /// The sound appears in `scratch`, as its init segment and then `0.m4s`, `1.m4s` and so on.
    pub fn start(&self, source: Source, scratch: &Path) -> Result<Encoding> {
        let (sender, made) = mpsc::channel();
        let (mut encoders, mut feeds, mut top) = (Vec::new(), Vec::new(), 0);
        let stack = (self.pictures[0].width, self.pictures.iter().map(|picture| picture.height).sum());
        for (rendition, &picture) in self.pictures.iter().enumerate() {
            let mut input = |variant| -> Result<_> {
                let mut encoder = self.encoder(picture)?;
                let (input, output, sender) = (encoder.take_input()?, encoder.take_output(), sender.clone());
                std::thread::spawn(move || collect(output, rendition, variant, &sender));
                encoders.push(encoder);
                Ok(input)
            };
            let cutter = Cutter { stack, top, picture, inputs: [input(0)?, input(1)?] };
            let marker = Marker::new(&self.key, picture.width, picture.height, self.strength);
            let ((feed, frames), first, group) = (mpsc::sync_channel(2), self.first_position, self.group);
            std::thread::spawn(move || cutter.mark(marker, (0..).map(|frame| first + frame / group).zip(frames)));
            feeds.push(feed);
            top += picture.height;
        }

        let mut decoder = self.decoder(source, scratch)?;
        let mut output = decoder.take_output();
        std::thread::spawn(move || {
            loop {
                let mut frame = vec![0; stack.0 * stack.1 * 3 / 2];
                output.read_exact(&mut frame).ok()?;
                let frame = Arc::new(frame);
                feeds.iter().try_for_each(|feed| feed.send(Arc::clone(&frame))).ok()?;
                if sender.send(Made::Frame).is_err() {
                    return Some(());
                }
            }
        });
        Ok(Encoding { made, decoder, encoders })
    }

    /// ffmpeg runs inside `scratch`, so that no name of the user's is read as a template.
    fn decoder(&self, source: Source, scratch: &Path) -> Result<Process> {
        let ((frames, seconds), count) = (self.source.format.rate, self.pictures.len());
        let labels = |letter: char| (0..count).map(|index| format!("[{letter}{index}]")).collect::<String>();
        let mut graph = format!("[0:V:0]fps={frames}/{seconds}:start_time=0,split={count}{};", labels('s'));
        for (index, Picture { width, height, .. }) in self.pictures.iter().enumerate() {
            let scaled = format!("scale={width}:{height}:out_range=tv,format=yuv420p,setsar=1");
            graph += &format!("[s{index}]{scaled},pad={}:{height}[r{index}];", self.pictures[0].width);
        }
        graph += &format!("{}{}[all]", labels('r'), if count > 1 { format!("vstack={count}") } else { "null".into() });

        let sound = format!(
            "-map 0:a:0 -map_metadata -1 -map_chapters -1 -af aresample={SOUND_HERTZ}:async=1:first_pts=0 -c:a aac \
             -ac 2 -b:a {SOUND_KILOBITS}k -fflags +bitexact -f hls -hls_time {:.6} -hls_list_size 1 \
             -hls_flags temp_file -hls_segment_type fmp4 -hls_segment_options movflags=+cmaf \
             -hls_fmp4_init_filename {INIT} -hls_segment_filename %d.m4s sound.m3u8",
            self.segment_seconds()
        );
        let mut outputs = vec!["-filter_complex", &graph, "-map", "[all]", "-f", "rawvideo", "pipe:1"];
        outputs.extend(sound.split(' ').filter(|_| self.source.has_sound));
        let mut command = ffmpeg::command();
        command.current_dir(scratch);
        source.start(command, &outputs)
    }

    fn encoder(&self, Picture { width, height, kilobits }: Picture) -> Result<Process> {
        let ((frames, seconds), group) = (self.source.format.rate, self.group);
        let tags = self.source.colours.iter().fold("range=tv".to_owned(), |tags, tag| format!("{tags}:{tag}"));
        // `stitchable` keeps the stream's headers independent of its pictures, so that one init segment serves both.
        // An edit list makes up for B-frames: with the `cmaf` flag's negative offsets, ffmpeg mistimes some segments.
        let options = format!(
            "-f rawvideo -pix_fmt yuv420p -s {width}x{height} -framerate {frames}/{seconds} -i pipe:0 \
             -vf setsar=1,setparams={tags} -c:v libx264 -preset veryfast -crf 20 -maxrate {kilobits}k -bufsize {}k \
             -x264-params keyint={group}:min-keyint={group}:scenecut=0:stitchable=1 -fflags +bitexact \
             -brand cmfc -movflags +frag_keyframe+empty_moov+default_base_moof+delay_moov+skip_trailer \
             -flush_packets 1 -f mp4 pipe:1",
            2 * kilobits
        );
        let mut command = ffmpeg::command();
        Process::start(command.args(options.split(' ')).stdin(Stdio::piped()), format!("encode {height} lines"))
    }
}

impl Encoding {
    /// An encoder that fails makes the decoder fail too, so it is asked first.
    pub fn finish(mut self) -> Result<()> {
        self.encoders.iter_mut().try_for_each(Process::finish)?;
        self.decoder.finish()
    }
}

/// One rendition's place in the stack, and its two encoders.
struct Cutter {
    stack: (usize, usize),
    top: usize,
    picture: Picture,
    inputs: [ChildStdin; 2],
}

impl Cutter {
    fn mark(mut self, mut marker: Marker, frames: impl Iterator<Item = (u64, Arc<Vec<u8>>)>) -> std::io::Result<()> {
        let (Picture { width, height, .. }, (stride, lines)) = (self.picture, self.stack);
        let (luma, area) = (width * height, stride * lines);
        let (mut a, mut b) = (Vec::new(), vec![0; luma * 3 / 2]);
        for (position, stack) in frames {
            a.clear();
            for (start, scale) in [(0, 1), (area, 2), (area + area / 4, 2)] {
                let rows = stack[start..].chunks(stride / scale).skip(self.top / scale).take(height / scale);
                rows.for_each(|row| a.extend_from_slice(&row[..width / scale]));
            }
            b[luma..].copy_from_slice(&a[luma..]);
            marker.split(position, &mut a[..luma], &mut b[..luma]);
            self.inputs[0].write_all(&a)?;
            self.inputs[1].write_all(&b)?;
        }
        Ok(())
    }
}

fn collect(mut output: impl Read, rendition: usize, variant: usize, sender: &Sender<Made>) {
    let mut bytes = Vec::new();
    while let Some(whole) = container::read_box(&mut output) {
        bytes.extend(&whole);
        if matches!(container::kind(&whole), b"moov" | b"mdat") {
            let _ = sender.send(Made::Piece { rendition, variant, bytes: std::mem::take(&mut bytes) });
        }
    }
}
