//! Country and region codes as people write them.

use catgate_core::location::{Location, Position};
use catgate_core::text::quoted;

use crate::{Error, Result};

/// ISO 3166-1 alpha-2, and XK, which location databases use for Kosovo.
const COUNTRIES: &str = "\
    AD AE AF AG AI AL AM AO AQ AR AS AT AU AW AX AZ BA BB BD BE BF BG BH BI BJ BL BM BN BO BQ BR BS BT BV BW BY BZ \
    CA CC CD CF CG CH CI CK CL CM CN CO CR CU CV CW CX CY CZ DE DJ DK DM DO DZ EC EE EG EH ER ES ET FI FJ FK FM FO \
    FR GA GB GD GE GF GG GH GI GL GM GN GP GQ GR GS GT GU GW GY HK HM HN HR HT HU ID IE IL IM IN IO IQ IR IS IT JE \
    JM JO JP KE KG KH KI KM KN KP KR KW KY KZ LA LB LC LI LK LR LS LT LU LV LY MA MC MD ME MF MG MH MK ML MM MN MO \
    MP MQ MR MS MT MU MV MW MX MY MZ NA NC NE NF NG NI NL NO NP NR NU NZ OM PA PE PF PG PH PK PL PM PN PR PS PT PW \
    PY QA RE RO RS RU RW SA SB SC SD SE SG SH SI SJ SK SL SM SN SO SR SS ST SV SX SY SZ TC TD TF TG TH TJ TK TL TM \
    TN TO TR TT TV TW TZ UA UG UM US UY UZ VA VC VE VG VI VN VU WF WS XK YE YT ZA ZM ZW";

/// What people write for a country, and its code.
const SLIPS: [(&str, &[&str]); 12] = [
    ("GB", &["UK", "EN", "GBR", "UNITED KINGDOM"]),
    ("GR", &["EL", "GRC", "GREECE"]),
    ("US", &["USA", "UNITED STATES"]),
    ("DE", &["DEU", "GER", "GERMANY"]),
    ("FR", &["FRA", "FX", "FRANCE"]),
    ("ES", &["ESP", "SP", "SPAIN"]),
    ("IE", &["IRL", "IRELAND"]),
    ("SE", &["SWE", "SW", "SWEDEN"]),
    ("DK", &["DNK", "DA", "DENMARK"]),
    ("JP", &["JPN", "JA", "JAPAN"]),
    ("KR", &["KOR", "KO"]),
    ("CZ", &["CZE", "CS"]),
];

/// What catalogues write for every country.
const WORLD: [&str; 7] = ["*", "WW", "WORLD", "WORLDWIDE", "GLOBAL", "ALL", "001"];

pub fn is_world(text: &str) -> bool {
    WORLD.iter().any(|word| word.eq_ignore_ascii_case(text.trim()))
}

pub fn countries() -> impl Iterator<Item = &'static str> {
    COUNTRIES.split(' ')
}

/// A country such as `GB`, or a region such as `US-NY`, in upper case.
pub fn parse(text: &str) -> Result<String> {
    let text = text.trim().to_ascii_uppercase();
    match text.split_once('-') {
        None => parse_country(&text),
        Some((country, region))
            if (1..=3).contains(&region.len()) && region.bytes().all(|byte| byte.is_ascii_alphanumeric()) =>
        {
            Ok(format!("{}-{region}", parse_country(country)?))
        }
        Some(_) => Err(Error::new(format!("{} is not an ISO 3166-2 region such as `US-NY`", quoted(&text)))),
    }
}

pub fn parse_country(text: &str) -> Result<String> {
    let code = text.trim().to_ascii_uppercase();
    if countries().any(|country| country == code) {
        return Ok(code);
    }
    let fix = match SLIPS.iter().find(|(_, slips)| slips.contains(&code.as_str())) {
        Some((country, _)) => format!("write `{country}`"),
        None if is_world(&code) || ["EU", "EEA", "ROW"].contains(&code.as_str()) => "list each country".into(),
        None => "write its two-letter code, such as `GB`".into(),
    };
    Err(Error::new(format!("{} is not an ISO 3166 country code: {fix}", quoted(text))))
}

/// A viewer of whom only a parsed territory is known.
pub fn location_in(territory: Option<&str>) -> Location {
    let mut parts = territory.into_iter().flat_map(|territory| territory.split('-')).map(String::from);
    Location { country: parts.next(), regions: parts.collect(), ..Location::default() }
}

/// For coordinates that a person wrote, where a slip should be an error and not an unknown position.
pub fn check_position(latitude: Option<f64>, longitude: Option<f64>) -> Result<()> {
    match (latitude, longitude) {
        (None, None) => Ok(()),
        (Some(latitude), Some(longitude)) if Position::new(latitude, longitude).is_some() => Ok(()),
        _ => Err(Error::new("a position needs a latitude from -90 to 90, and a longitude from -180 to 180")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_get_their_fix() {
        assert_eq!(COUNTRIES.split(' ').count(), 250);
        assert_eq!(parse(" us-ny").unwrap(), "US-NY");
        assert_eq!(parse("uk").unwrap_err().to_string(), "`UK` is not an ISO 3166 country code: write `GB`");
        assert!(parse("EU").unwrap_err().to_string().ends_with("list each country"));
        assert!(SLIPS.iter().flat_map(|(_, slips)| *slips).all(|slip| parse(slip).is_err()));
    }
}
