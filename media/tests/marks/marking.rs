use catgate_core::config::Variant;
use catgate_media::mark::{DEFAULT_STRENGTH, Marker};
use catgate_media::reader::Size;

use crate::film::{SIZE, scenery};

fn picture((width, height): Size) -> Vec<u8> {
    let (ground, scale) = (scenery(1), SIZE.1 as f32 / height as f32);
    (0..width * height).map(|at| ground((at % width) as f32 * scale, (at / width) as f32 * scale)).collect()
}

/// What B adds to `source`.
fn change(key: u8, position: u64, size: Size, source: &[u8]) -> Vec<f64> {
    let mut marked = source.to_vec();
    Marker::new(&[key; 32], size.0, size.1, DEFAULT_STRENGTH).apply(position, Variant::B, &mut marked);
    marked.iter().zip(source).map(|(&marked, &source)| f64::from(marked) - f64::from(source)).collect()
}

#[test]
fn every_frame_of_any_size_stays_within_46_decibels() {
    let mut random = fastrand::Rng::with_seed(1);
    let sizes = [(1, 1), (2, 300), (300, 2), (1920, 1080)];
    for size in sizes.into_iter().chain((0..30).map(|step| (16 + 29 * step, 500 - 13 * step))) {
        let (mut marker, mut twin) = [(); 2].map(|()| Marker::new(&[2; 32], size.0, size.1, DEFAULT_STRENGTH)).into();
        for (frame, spread) in [255, 0, 40, 255].into_iter().enumerate() {
            let least = random.u8(..=255 - spread);
            let source: Vec<_> = (0..size.0 * size.1).map(|_| least + random.u8(..=spread)).collect();
            let (mut a, mut b, mut alone) = (source.clone(), vec![0; source.len()], source.clone());
            marker.split(frame as u64 / 3, &mut a, &mut b);
            twin.apply(frame as u64 / 3, Variant::A, &mut alone);
            assert!(a == alone, "{size:?}");
            for variant in [a, b] {
                let squares: u64 = variant.iter().zip(&source).map(|(a, b)| u64::from(a.abs_diff(*b)).pow(2)).sum();
                let decibels = 10.0 * (255.0 * 255.0 * source.len() as f64 / squares as f64).log10();
                assert!(decibels >= 46.0, "{size:?}: {decibels}");
            }
        }
    }
}

#[test]
fn the_pattern_follows_the_key_and_the_position_but_not_the_size() {
    let sampled = |key, position, size: Size| -> Vec<f64> {
        let change = change(key, position, size, &picture(size));
        let place = |index: usize, of: usize, length: usize| (2 * index + 1) * length / (2 * of);
        (0..160 * 90).map(|at| change[place(at / 160, 90, size.1) * size.0 + place(at % 160, 160, size.0)]).collect()
    };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let first = sampled(1, 7, (1280, 720));
    let likeness = |other: Vec<f64>| dot(&first, &other) / (dot(&first, &first) * dot(&other, &other)).sqrt();
    for size in [(426, 240), (854, 480), (1920, 1080)] {
        assert!(likeness(sampled(1, 7, size)) > 0.85, "{size:?}");
    }
    assert!(likeness(sampled(2, 7, (640, 360))).abs() < 0.15);
    assert!(likeness(sampled(1, 8, (640, 360))).abs() < 0.15);
}

#[test]
fn black_bars_are_left_alone_and_flat_areas_move_by_one_level() {
    let (mut source, band) = (picture(SIZE), 60 * SIZE.0);
    source[..band].fill(16);
    source[band..2 * band].fill(120);
    let change = change(1, 0, SIZE, &source);
    let largest = |rows: std::ops::Range<usize>| {
        change[rows.start * SIZE.0..rows.end * SIZE.0].iter().fold(0.0, |largest, change| change.abs().max(largest))
    };
    assert_eq!([largest(0..54), largest(68..112)], [0.0, 1.0]);
    assert!((3.0..=6.0).contains(&largest(126..180)));
}
