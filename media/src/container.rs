//! The little of fragmented MP4 (ISO/IEC 14496-12) and MPEG-TS that it takes to cut, pad and count segments.

use std::io::Read;

const HEADER: usize = 8;
const TS_PACKET: usize = 188;
const TS_SYNC: u8 = 0x47;

/// The next whole box of a stream, or `None` at its end.
pub(crate) fn read_box(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut whole = vec![0; HEADER];
    stream.read_exact(&mut whole).ok()?;
    let rest = number(&whole, 0, 4)?.checked_sub(HEADER as u64)?;
    (stream.take(rest).read_to_end(&mut whole).ok()? as u64 == rest).then_some(whole)
}

pub(crate) fn kind(whole: &[u8]) -> &[u8] {
    whole.get(4..HEADER).unwrap_or_default()
}

/// Only the fragments of a segment, without any index before them.
pub(crate) fn fragments(segment: &[u8]) -> Vec<u8> {
    boxes(segment).filter(|whole| matches!(kind(whole), b"moof" | b"mdat")).collect::<Vec<_>>().concat()
}

/// Gives two segments one length. Each ends in a `free` box, so that having one says nothing.
pub(crate) fn pad(pair: &mut [Vec<u8>; 2]) {
    let length = pair[0].len().max(pair[1].len()) + HEADER;
    for segment in pair {
        let size = (length - segment.len()) as u32;
        segment.extend([size.to_be_bytes(), *b"free"].concat());
        segment.resize(length, 0);
    }
}

/// Ticks to a second, in an init segment's first track.
pub(crate) fn timescale(init: &[u8]) -> Option<u64> {
    let header = find(init, &[b"moov", b"trak", b"mdia", b"mdhd"])?;
    number(header, if *header.first()? == 0 { 12 } else { 20 }, 4).filter(|&ticks| ticks > 0)
}

/// The name of an H.264 track's profile and level, as in RFC 6381.
pub(crate) fn avc_codec(init: &[u8]) -> Option<String> {
    let at = init.windows(4).position(|name| name == b"avcC")?;
    Some(format!("avc1.{:06x}", number(init, at + 5, 3)?))
}

/// When a segment of one fragment starts, and how long it is, in ticks.
pub(crate) fn timing(segment: &[u8]) -> Option<(u64, u64)> {
    let track = find(segment, &[b"moof", b"traf"])?;
    let (header, time) = (find(track, &[b"tfhd"])?, find(track, &[b"tfdt"])?);
    let start = number(time, 4, if *time.first()? == 0 { 4 } else { 8 })?;
    let flags = number(header, 0, 4)?;
    let usual = (flags & 8 != 0).then(|| number(header, 8 + 8 * bits(flags & 1) + 4 * bits(flags & 2), 4)).flatten();
    let lengths = bodies(track, b"trun").map(|run| {
        let (flags, count) = (number(run, 0, 4)?, number(run, 4, 4)?);
        if flags & 0x100 == 0 {
            return Some(count * usual?);
        }
        let (table, row) = (8 + 4 * bits(flags & 5), 4 * bits(flags & 0xf00));
        (0..count as usize).map(|sample| number(run, table + sample * row, 4)).sum()
    });
    Some((start, lengths.sum::<Option<u64>>()?))
}

/// How many pictures a segment holds, where its container says.
pub(crate) fn video_frames(init: &[u8], segment: &[u8]) -> Option<usize> {
    if segment.first() == Some(&TS_SYNC) && segment.len().is_multiple_of(TS_PACKET) {
        let starts_picture = |packet: &&[u8]| {
            let payload = if packet[3] & 0x20 == 0 { 4 } else { 5 + usize::from(packet[4]) };
            packet[1] & 0x40 != 0 && matches!(packet.get(payload..payload + 4), Some([0, 0, 1, 0xe0..=0xef]))
        };
        return Some(segment.chunks(TS_PACKET).filter(starts_picture).count());
    }
    let is_video = |track: &&[u8]| find(track, &[b"mdia", b"hdlr"]).and_then(|it| it.get(8..12)) == Some(b"vide");
    let header = find(bodies(find(init, &[b"moov"])?, b"trak").find(is_video)?, &[b"tkhd"])?;
    let id = number(header, if *header.first()? == 0 { 12 } else { 20 }, 4)?;
    let tracks = bodies(segment, b"moof").flat_map(|fragment| bodies(fragment, b"traf"));
    let ours = tracks.filter(|track| find(track, &[b"tfhd"]).and_then(|header| number(header, 4, 4)) == Some(id));
    ours.flat_map(|track| bodies(track, b"trun")).map(|run| number(run, 4, 4).map(|count| count as usize)).sum()
}

fn boxes(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let size = match number(bytes, 0, 4)? {
            1 => number(bytes, HEADER, 8)?,
            size => size,
        };
        let whole;
        (whole, bytes) = bytes.split_at_checked(usize::try_from(size).ok().filter(|&size| size >= HEADER)?)?;
        Some(whole)
    })
}

fn bodies<'b>(bytes: &'b [u8], name: &'static [u8; 4]) -> impl Iterator<Item = &'b [u8]> {
    boxes(bytes).filter(move |whole| kind(whole) == name).map(|whole| &whole[HEADER..])
}

fn find<'b>(bytes: &'b [u8], path: &[&'static [u8; 4]]) -> Option<&'b [u8]> {
    path.iter().try_fold(bytes, |bytes, name| bodies(bytes, name).next())
}

fn number(bytes: &[u8], at: usize, length: usize) -> Option<u64> {
    Some(bytes.get(at..at + length)?.iter().fold(0, |number, &byte| (number << 8) | u64::from(byte)))
}

fn bits(flags: u64) -> usize {
    flags.count_ones() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    const INIT: &[u8] = include_bytes!("../../demo/sample/init.mp4");
    const SEGMENT: &[u8] = include_bytes!("../../demo/sample/seg_1.m4s");

    #[test]
    fn padding_evens_any_two_lengths_and_keeps_the_fragments() {
        for cut in [0, 1, 7, 8, 9] {
            let shorter = [&(20 - cut as u32).to_be_bytes()[..], b"mdat", &vec![7; 12 - cut]].concat();
            let plain = [[&20_u32.to_be_bytes()[..], b"mdat", &[9; 12]].concat(), shorter];
            let mut pair = plain.clone();
            pad(&mut pair);
            assert_eq!(pair[0].len(), pair[1].len());
            assert!(pair.iter().all(|segment| boxes(segment).map(<[u8]>::len).sum::<usize>() == segment.len()));
            assert_eq!(pair.map(|segment| fragments(&segment)), plain);
        }
    }

    #[test]
    fn a_damaged_segment_is_read_without_a_panic() {
        assert!(video_frames(INIT, SEGMENT) > Some(0) && timing(SEGMENT).is_some());
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let [init, segment] = [INIT, SEGMENT].map(|whole| {
                let mut bytes = whole.to_vec();
                (0..4).for_each(|_| bytes[random.usize(..whole.len().min(700))] = random.u8(..));
                bytes
            });
            let _ = (video_frames(&init, &segment), timing(&segment), timescale(&init), avc_codec(&init));
        }
    }
}
