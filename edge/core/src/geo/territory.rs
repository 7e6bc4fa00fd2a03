//! Countries and regions.

use super::Location;

/// The EU and EEA, with the parts of them that have codes of their own.
const PORTABILITY_AREA: &str =
    "AT AX BE BG CY CZ DE DK EE ES FI FR GF GP GR HR HU IE IS IT LI LT LU LV MF MQ MT NL NO PL PT RE RO SE SI SK YT";

/// Whether the EU's portability rules reach this country.
pub fn has_portability(country: &str) -> bool {
    PORTABILITY_AREA.split(' ').any(|member| member == country)
}

impl Location {
    /// Whether the viewer is in `US`, say, or in `US-NY`.
    pub(crate) fn is_in(&self, territory: &str) -> bool {
        let (country, region) =
            territory.split_once('-').map_or((territory, None), |(country, region)| (country, Some(region)));
        self.country.as_ref().is_some_and(|ours| ours.eq_ignore_ascii_case(country))
            && region.is_none_or(|region| self.regions.iter().any(|ours| ours.eq_ignore_ascii_case(region)))
    }

    /// Such as `US-WA`.
    pub(crate) fn place(&self) -> String {
        match (&self.country, self.regions.first()) {
            (Some(country), Some(region)) => format!("{country}-{region}"),
            (Some(country), None) => country.clone(),
            (None, _) => "an unknown country".into(),
        }
    }
}
