//! The members of `geohash` and `catgeocoord`.

use ciborium::Value;

use super::shape::{expected, number};
use crate::base::position::{GEOHASH_ALPHABET, Position};
use crate::base::reason::Refusal;

/// Such a cell is a few centimetres across.
const LONGEST_GEOHASH: usize = 12;

/// A geohash, in lower case.
pub(super) fn cell(value: &Value) -> Result<String, Refusal> {
    let is_sound = |cell: &String| {
        (1..=LONGEST_GEOHASH).contains(&cell.len()) && cell.bytes().all(|digit| GEOHASH_ALPHABET.contains(&digit))
    };
    let cell = value.as_text().map(str::to_ascii_lowercase).filter(is_sound);
    cell.ok_or_else(|| expected("a geohash of 1 to 12 characters", value))
}

pub(crate) struct Circle {
    centre: Position,
    radius_metres: f64,
}

impl Circle {
    pub(super) fn read(value: &Value) -> Result<Self, Refusal> {
        let circle = value.as_array().and_then(|fields| {
            let [latitude, longitude, radius] = fields.as_slice() else { return None };
            let centre = Position::new(number(latitude)?, number(longitude)?)?;
            Some(Self { centre, radius_metres: number(radius).filter(|&metres| metres >= 0.0)? })
        });
        circle.ok_or_else(|| expected("a list of circles, each [latitude, longitude, radius in metres]", value))
    }

    pub fn contains(&self, position: Position) -> bool {
        self.centre.metres_to(position) <= self.radius_metres
    }
}
