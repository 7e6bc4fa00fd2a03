//! Whether an account may have a token, for how long, and which rentals that starts.
use catgate_control::reach::Reach;

use super::entitlement::{Allowance, Entitlement, Use};
use crate::base::ApiResult;
use crate::content::Transaction;

#[derive(Debug, Default)]
pub struct Admission {
    pub has_rental_to_start: bool,
    pub ends: Ends,
    /// The strictest of those of the titles that the token opens.
    pub allowance: Option<Allowance>,
}

/// The Unix times that a token may not outlive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ends {
    pub token: Option<i64>,
    /// For the edge's renewals of it.
    pub renewals: Option<i64>,
}

impl Ends {
    /// The earlier of each.
    pub fn and(self, other: Self) -> Self {
        let earlier = |one: Option<i64>, other| one.into_iter().chain(other).min();
        Self { token: earlier(self.token, other.token), renewals: earlier(self.renewals, other.renewals) }
    }
}

impl Transaction<'_> {
    /// The account must hold every title that the token opens.
    pub(crate) fn admit(&self, account: &str, own_title: &str, reach: &Reach) -> ApiResult<Admission> {
        let Admission { mut ends, mut allowance, mut has_rental_to_start } = Admission::default();
        for title in self.titles_of(own_title, reach)? {
            let entitlement = self.entitlement(account, &title, Use::Streaming)?;
            ends = ends.and(self.ends(account, &title, &entitlement)?);
            has_rental_to_start |= entitlement.is_unstarted_rental();
            allowance = allowance.into_iter().chain(entitlement.allowance).min();
        }
        Ok(Admission { ends, allowance, has_rental_to_start })
    }

    /// A rental starts at its first licence, and a title with no key will never have one.
    pub(crate) fn start_keyless_rentals(&self, account: &str, own_title: &str, reach: &Reach) -> ApiResult<()> {
        for title in self.titles_of(own_title, reach)? {
            let entitlement = self.entitlement(account, &title, Use::Streaming)?;
            // The token's own title may be one that its paths do not open.
            let is_opened = || title != own_title || !reach.homes(&title).is_empty();
            if entitlement.is_unstarted_rental() && !self.db.has_content_key(&title)? && is_opened() {
                self.exercise(&entitlement)?;
            }
        }
        Ok(())
    }

    /// The token's own title comes first, so that a refusal's offers are for that.
    fn titles_of(&self, title: &str, reach: &Reach) -> ApiResult<Vec<String>> {
        let mut others = reach.titles(title);
        for name in reach.possible_titles(title) {
            if self.db.is_on_sale(&name)? {
                others.insert(name);
            }
        }
        others.remove(title);
        Ok([title.to_owned()].into_iter().chain(others).collect())
    }

    fn ends(&self, account: &str, title: &str, entitlement: &Entitlement) -> ApiResult<Ends> {
        let Some(window) = entitlement.product.window.filter(|_| entitlement.is_unstarted_rental()) else {
            let end = entitlement.ends().map(|end| self.held_until(account, title, end)).transpose()?.flatten();
            return Ok(Ends { token: end, renewals: end });
        };
        // The edge will not hear when a licence starts the window, so renewals stop at the earliest that it can close.
        let earliest = Some(self.now() + i64::from(window));
        let latest = entitlement.ends().map(|last_start| last_start + i64::from(window));
        Ok(Ends { token: if self.db.has_content_key(title)? { latest } else { earliest }, renewals: earliest })
    }

    /// `end`, or later where another subscription takes over with no gap. A rental cannot, until it is started.
    fn held_until(&self, account: &str, title: &str, mut end: i64) -> ApiResult<Option<i64>> {
        let mut periods = Vec::new();
        for (product, held) in self.db.products_with(title, account, self.now())? {
            periods.extend(held.filter(|_| product.window.is_none()).map(|held| (held.from, held.until)));
        }
        periods.sort_unstable();
        for (from, until) in periods {
            match until {
                _ if from > end => break,
                Some(until) => end = end.max(until),
                None => return Ok(None),
            }
        }
        Ok(Some(end))
    }
}
