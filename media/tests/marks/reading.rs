use catgate_core::config::Variant;
use catgate_media::ffmpeg::Format;
use catgate_media::reader::{Options, Reader, Reading};

use crate::film::{Film, GROUP, SIZE, footage, served};

const VIEWER: u64 = 5;

/// The positions that were read, all of which must be as `VIEWER` was served them.
fn rightly_read(readings: &[Reading]) -> Vec<u64> {
    let read = readings.iter().filter(|reading| reading.variant.is_some());
    let checked = read.inspect(|it| assert_eq!(it.variant, Some(served(VIEWER, it.position)), "{}", it.position));
    checked.map(|reading| reading.position).collect()
}

/// Those positions in that order, but for at most one that is left unread.
fn assert_read(readings: &[Reading], expected: impl Iterator<Item = u64>, case: &str) {
    let read = rightly_read(readings);
    let (found, unread): (Vec<_>, Vec<_>) = expected.partition(|position| read.contains(position));
    let clarities: Vec<_> = readings.iter().map(|reading| (reading.position, reading.clarity)).collect();
    assert!(read == found && unread.len() <= 1, "{case}: {clarities:.1?}");
}

#[test]
fn the_picture_is_found_and_read_wherever_a_restreamer_puts_it() {
    let mut film = Film::marked(&footage(1, 12, 1));
    let copy = film.copy(VIEWER);
    for (filter, described) in [
        (
            "crop=224:126:70:20,scale=320:180,hflip,drawbox=240:8:70:36:white:t=fill,drawbox=0:156:320:24:black:t=fill",
            "mirrored, showing 49% of the picture",
        ),
        (
            "setpts=PTS/1.05,fps=16,scale=192:108,pad=320:180:100:40:gray,rotate=5*PI/180",
            "filling 36% of the frame, turned 5°",
        ),
        (
            "pad=360:220:20:20,perspective=0:8:360:0:6:212:350:220,crop=340:200:'10+6*sin(3*t)':'10+5*sin(4*t)',\
             scale=320:180,eq=gamma=1.3:contrast=0.8,vignette=0.4",
            "filling",
        ),
    ] {
        let (readings, placement) = film.read(&copy, filter, Options::default());
        assert_read(&readings, 0..12, filter);
        assert!(placement.unwrap().to_string().starts_with(described), "{placement:?}");
    }
}

#[test]
fn cuts_and_an_advert_are_followed_and_a_replay_counts_once() {
    for pan in [2, 0] {
        let mut film = Film::marked(&footage(2, 30, pan));
        let (copy, advert) = (film.copy(VIEWER), footage(3, 4, 1));
        let part = |first: usize, end: usize| &copy[first * GROUP..end * GROUP];
        let leak = [part(20, 27), &advert, part(2, 9), part(22, 30)].concat();
        let (readings, _) = film.read(&leak, "null", Options::default());
        assert_read(&readings, (20..27).chain(2..9).chain(27..30), &format!("a pan of {pan}"));
    }
}

#[test]
fn with_a_hint_only_the_span_is_asked_for_and_exhibits_are_registered() {
    let mut film = Film::marked(&footage(4, 50, 1));
    let leak = film.copy(VIEWER)[30 * GROUP + 3..36 * GROUP].to_vec();
    let (readings, _) = film.read(&leak, "hflip,eq=contrast=0.7", Options { hint: Some(31), exhibits: 2 });
    assert_read(&readings, 30..36, "a hint");
    assert!(film.asked.iter().all(|segment| (23..40).contains(segment)), "{:?}", film.asked);

    let exhibits: Vec<_> = readings.iter().filter_map(|reading| reading.exhibit.as_ref()).collect();
    assert_eq!(exhibits.len(), 2);
    for exhibit in exhibits {
        let error: usize = exhibit.registered.iter().zip(&exhibit.a).map(|(a, b)| usize::from(a.abs_diff(*b))).sum();
        assert!(error < 4 * exhibit.a.len(), "{error}");
    }
}

#[test]
fn what_carries_no_mark_is_mostly_unread() {
    let source = footage(5, 24, 1);
    let mut film = Film::marked(&source);
    assert!(film.read(&footage(6, 8, 1), "null", Options::default()).0.is_empty());

    let (unmarked, _) = film.read(&source, "null", Options::default());
    assert!(unmarked.len() >= 22);
    assert!(unmarked.iter().filter(|reading| reading.variant.is_some()).count() <= 8);

    // Halves go to the even number, so that rounding favours neither copy.
    let mean = |(&a, &b): (&u8, &u8)| ((f32::from(a) + f32::from(b)) / 2.0).round_ties_even() as u8;
    let copies = film.copy(VIEWER).into_iter().zip(film.copy(VIEWER + 1));
    let averaged: Vec<Vec<_>> = copies.map(|(one, other)| one.iter().zip(&other).map(mean).collect()).collect();
    let (shared, differing): (Vec<_>, Vec<_>) = (film.read(&averaged, "null", Options::default()).0.into_iter())
        .partition(|reading| served(VIEWER, reading.position) == served(VIEWER + 1, reading.position));
    assert!(shared.len() >= 6 && rightly_read(&shared).len() == shared.len());
    assert!(differing.len() >= 6 && 3 * differing.iter().filter(|it| it.variant.is_some()).count() <= differing.len());
}

#[test]
fn other_marks_are_read_even_if_they_never_change() {
    let (source, mut random) = (footage(7, 12, 0), fastrand::Rng::with_seed(7));
    // Large blocks, as in the first release, and fine grain.
    for side in [20, 2] {
        let signs: Vec<i8> = (0..SIZE.0 * SIZE.1).map(|_| if random.bool() { 3 } else { -3 }).collect();
        let mark = |at: usize| signs[at / SIZE.0 / side * SIZE.0 + at % SIZE.0 / side];
        let variants = [-1, 1].map(|sign| {
            let marked = |(at, pixel): (usize, &u8)| pixel.saturating_add_signed(sign * mark(at));
            source.iter().map(|frame| frame.iter().enumerate().map(marked).collect()).collect()
        });
        let mut film = Film { variants, asked: Vec::new() };
        let (readings, _) = film.read(&film.copy(VIEWER), "null", Options::default());
        assert_eq!(rightly_read(&readings), Vec::from_iter(0..12), "{side}");
        assert!(readings.iter().all(|reading| (reading.lean > 0.0) == (reading.variant == Some(Variant::B))));
    }
}

#[test]
fn a_leak_of_any_shape_is_read_or_refused() {
    let (mut film, mut random) = (Film::marked(&footage(8, 4, 1)), fastrand::Rng::with_seed(8));
    for (width, height, rate) in [(16, 16, (1, 1)), (17, 901, (240, 1)), (3001, 16, (30_000, 1001)), (97, 61, (5, 1))] {
        let mut reader = Reader::new(&mut film, Format { width, height, rate }, Options::default()).unwrap();
        let pixels = reader.wanted().width * reader.wanted().height;
        for spread in [0, 255].repeat(20) {
            let frame: Vec<_> = (0..pixels).map(|_| random.u8(..=spread)).collect();
            assert!(reader.push(&frame).unwrap().is_empty());
        }
        assert!(reader.finish().unwrap().is_empty());
        assert!(reader.push(&[0; 3]).unwrap_err().to_string().contains("wrong size"));
    }
    for (width, rate) in [(2, (25, 1)), (640, (0, 0)), (640, (25, 0))] {
        let refusal = Reader::new(&mut film, Format { width, height: 360, rate }, Options::default()).err().unwrap();
        assert!(refusal.to_string().contains("cannot be read"));
    }
}
