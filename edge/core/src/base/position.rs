//! Points on the Earth, in WGS 84 degrees.

/// The mean radius. Distances on this sphere are within about 0.5% of those on the ellipsoid.
const EARTH_METRES: f64 = 6_371_008.8;

pub(crate) const GEOHASH_ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    latitude: f64,
    longitude: f64,
}

impl Position {
    /// `None` where either is out of range.
    pub fn new(latitude: f64, longitude: f64) -> Option<Self> {
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(Self { latitude, longitude })
    }

    /// Along a great circle, by the haversine formula.
    pub(crate) fn metres_to(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let sum = haversine(self.latitude - other.latitude) + narrowing * haversine(self.longitude - other.longitude);
        2.0 * EARTH_METRES * sum.sqrt().min(1.0).asin()
    }

    /// Whether its geohash starts with `cell`, which is in lower case.
    pub(crate) fn is_in_cell(self, cell: &str) -> bool {
        cell.bytes().zip(self.geohash()).all(|(theirs, ours)| theirs == ours)
    }

    /// Each bit halves the range of one axis in turn, starting with the longitude.
    fn geohash(self) -> impl Iterator<Item = u8> {
        let mut axes = [(self.longitude, -180.0, 180.0), (self.latitude, -90.0, 90.0)];
        let mut halve = move || {
            let [(value, low, high), other] = axes;
            let middle = f64::midpoint(low, high);
            let is_upper = value >= middle;
            axes = [other, if is_upper { (value, middle, high) } else { (value, low, middle) }];
            usize::from(is_upper)
        };
        std::iter::from_fn(move || GEOHASH_ALPHABET.get((0..5).fold(0, |digit, _| digit << 1 | halve())).copied())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn at(latitude: f64, longitude: f64) -> Position {
        Position::new(latitude, longitude).unwrap()
    }

    fn geohash(position: Position, length: usize) -> String {
        position.geohash().take(length).map(char::from).collect()
    }

    #[test]
    fn known_places_have_their_published_geohashes() {
        assert_eq!(geohash(at(57.64911, 10.40744), 11), "u4pruydqqvj");
        assert_eq!(geohash(at(42.605, -5.603), 5), "ezs42");
        assert_eq!(geohash(at(-25.382708, -49.265506), 12), "6gkzwgjzn820");
        assert_eq!([geohash(at(-90.0, -180.0), 3), geohash(at(90.0, 180.0), 3)], ["000", "zzz"]);
    }

    #[test]
    fn known_distances_are_met() {
        let half_way_round = std::f64::consts::PI * EARTH_METRES;
        for (from, to, metres) in [
            // Nashville to Los Angeles, the usual worked example: 2,887.26 km on a sphere of 6,372.8 km.
            (at(36.12, -86.67), at(33.94, -118.40), 2_887_259.95 * EARTH_METRES / 6_372_800.0),
            (at(0.0, 179.5), at(0.0, -179.5), half_way_round / 180.0),
            (at(90.0, 0.0), at(90.0, 120.0), 0.0),
            (at(10.0, 20.0), at(-10.0, -160.0), half_way_round),
        ] {
            assert!((from.metres_to(to) - metres).abs() < 1.0, "{from:?} {to:?}");
        }
        assert_eq!([(90.1, 0.0), (0.0, -180.1), (f64::NAN, 0.0)].map(|(a, b)| Position::new(a, b)), [None; 3]);
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_geohash_is_the_interleaved_row_and_column(latitude in -90.0..90.0_f64, longitude in -180.0..180.0_f64) {
            let [row, column] = [latitude / 180.0, longitude / 360.0].map(|share| ((share + 0.5) * 1_048_576.0) as usize);
            let bits = (0..20).rev().fold(0, |bits, place| bits << 2 | (column >> place & 1) << 1 | row >> place & 1);
            let cell: String = (0..8).rev().map(|digit| char::from(GEOHASH_ALPHABET[bits >> (5 * digit) & 31])).collect();
            prop_assert_eq!(geohash(at(latitude, longitude), 8), cell);
        }

        #[test]
        fn a_distance_is_the_arc_over_the_chord(points in [(-90.0..90.0_f64, -180.0..180.0_f64), (-90.0..90.0_f64, -180.0..180.0_f64)]) {
            let [one, other] = points.map(|(latitude, longitude)| {
                let (north, east) = (latitude.to_radians(), longitude.to_radians());
                [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()]
            });
            let chord = one.iter().zip(other).map(|(one, other)| (one - other).powi(2)).sum::<f64>().sqrt();
            let [from, to] = points.map(|(latitude, longitude)| at(latitude, longitude));
            prop_assert!((from.metres_to(to) - 2.0 * EARTH_METRES * (chord / 2.0).asin()).abs() < 0.01);
        }
    }
}
