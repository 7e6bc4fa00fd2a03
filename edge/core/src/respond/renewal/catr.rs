//! When and how to renew: the token's `catr`, or else the policy's default.

use ciborium::Value;

use crate::base::http::{is_name, is_settable};
use crate::config::{Carriers, Delivery, Renewal};
use crate::request::carrier::Carrier;
use crate::token::claims::label::{self, RENEW_UNTIL};
use crate::token::claims::read::Claims;
use crate::token::value::integer;

const TYPE: i64 = 0;
const LIFETIME: i64 = 1;
const DEADLINE: i64 = 2;
const COOKIE_NAME: i64 = 3;
const HEADER_NAME: i64 = 4;
const COOKIE_PARAMETERS: i64 = 5;
const HEADER_PARAMETERS: i64 = 6;
const REDIRECT_STATUS: i64 = 7;

/// What issuers' libraries use where `catr` has no deadline.
const DEFAULT_DEADLINE: i64 = 60;
const DEFAULT_REDIRECT: u16 = 307;

#[derive(Default)]
pub(super) struct Plan {
    /// Seconds.
    pub lifetime: i64,
    /// Seconds before expiry.
    pub window: i64,
    pub header_names: Vec<String>,
    pub header_parameters: Vec<String>,
    pub cookie_name: Option<String>,
    pub cookie_parameters: Vec<String>,
    pub redirect: Option<u16>,
}

impl Plan {
    /// `None` where the token is not to be renewed. A `catr` that makes no sense means that too.
    pub fn new(claims: &Claims, policy: &Renewal, names: &Carriers, arrived: Carrier) -> Option<Self> {
        // Players differ in which name they echo, so the token goes out under each that the edge reads.
        let header_names =
            || names.header.iter().filter(|name| !name.eq_ignore_ascii_case("authorization")).cloned().collect();
        // An issuer adds a `catr` of no seconds to stop the edges that do not know `renew_until`. This one does.
        let is_stopper = |catr: &Value| claims.get(RENEW_UNTIL).is_some() && field(catr, LIFETIME) == Some(&0.into());
        let Some(catr) = claims.get("catr").filter(|catr| !is_stopper(catr)) else {
            let by = |delivery| policy.by.contains(&delivery);
            return (!policy.by.is_empty()).then(|| Self {
                lifetime: policy.lifetime.into(),
                window: policy.window.into(),
                header_names: if by(Delivery::Header) { header_names() } else { Vec::new() },
                cookie_name: names.cookie.first().filter(|_| by(Delivery::Cookie)).cloned(),
                redirect: (by(Delivery::Redirect) && arrived.is_in_url()).then_some(DEFAULT_REDIRECT),
                ..Self::default()
            });
        };

        let fields = catr.as_map()?;
        let field = |wanted| field(catr, wanted);
        let (delivery, allowed): (_, &[i64]) = match integer(field(TYPE)?)? {
            0 => (None, &[COOKIE_NAME, HEADER_NAME, REDIRECT_STATUS]),
            1 => (Some(Delivery::Cookie), &[COOKIE_NAME, COOKIE_PARAMETERS]),
            2 => (Some(Delivery::Header), &[HEADER_NAME, HEADER_PARAMETERS]),
            3 => (Some(Delivery::Redirect), &[REDIRECT_STATUS]),
            _ => return None,
        };
        if !fields.iter().all(|(key, _)| {
            label::of(key).is_some_and(|key| [TYPE, LIFETIME, DEADLINE].contains(&key) || allowed.contains(&key))
        }) {
            return None;
        }
        let seconds = |value| integer(value).filter(|&seconds| u32::try_from(seconds).is_ok());
        let name = |value: &Value| value.as_text().filter(|name| is_name(name) && is_settable(name)).map(String::from);
        let parameters =
            |key| field(key).map_or(Some(Vec::new()), |list| list.as_array()?.iter().map(parameter).collect());

        let mut plan = Self {
            lifetime: seconds(field(LIFETIME)?)?,
            window: field(DEADLINE).map_or(Some(DEFAULT_DEADLINE), seconds)?,
            ..Self::default()
        };
        // A redirect cannot replace a token that came in a header or a cookie: the old one would come back with it.
        match (delivery, arrived) {
            (Some(Delivery::Header), _) | (None | Some(Delivery::Redirect), Carrier::Header) => {
                plan.header_names =
                    field(HEADER_NAME).map_or_else(|| Some(header_names()), |value| Some(vec![name(value)?]))?;
                plan.header_parameters = parameters(HEADER_PARAMETERS)?;
            }
            (Some(Delivery::Cookie), _) | (_, Carrier::Cookie) => {
                plan.cookie_name = Some(field(COOKIE_NAME).map_or_else(|| names.cookie.first().cloned(), name)?);
                plan.cookie_parameters = parameters(COOKIE_PARAMETERS)?;
            }
            (_, Carrier::Path | Carrier::Query) => {
                let status =
                    field(REDIRECT_STATUS).map_or(Some(DEFAULT_REDIRECT), |status| integer(status)?.try_into().ok());
                plan.redirect = Some(status.filter(|status| (300..400).contains(status) && *status != 304)?);
            }
        }
        Some(plan)
    }

    /// Whether the edge looks for tokens under the names that this plan sends them out by.
    pub fn is_readable(&self, names: &Carriers) -> bool {
        self.header_names.iter().all(|name| names.header.iter().any(|known| known.eq_ignore_ascii_case(name)))
            && self.cookie_name.iter().all(|name| names.cookie.contains(name))
    }
}

fn field(catr: &Value, wanted: i64) -> Option<&Value> {
    catr.as_map()?.iter().find(|(key, _)| label::of(key) == Some(wanted)).map(|(_, value)| value)
}

fn parameter(value: &Value) -> Option<String> {
    value
        .as_text()
        .filter(|text| text.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b';'))
        .map(String::from)
}
