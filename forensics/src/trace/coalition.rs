//! How a leak is made from the copies of one or more playback sessions.

use catgate_core::config::Bias;

/// What colluders show where their copies differ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strategy {
    /// A random member's copy.
    Interleaving,
    Majority,
    Minority,
    /// The chance of showing a variant that one member holds, and one that two hold. For three or five members.
    Mixed([f64; 2]),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coalition {
    pub members: u32,
    pub strategy: Strategy,
    /// The share of positions that are then misread.
    pub errors: f64,
}

impl Coalition {
    pub const fn alone(errors: f64) -> Self {
        Self { members: 1, strategy: Strategy::Interleaving, errors }
    }

    pub const fn of(members: u32, strategy: Strategy) -> Self {
        Self { members, strategy, errors: 0.0 }
    }

    /// The three or five colluders whose leak says least about any one of them.
    pub fn least_informative(members: u32, bias: Bias) -> Self {
        let steps = || (0..=100).map(|step| f64::from(step) / 100.0);
        let all = steps().flat_map(|one| steps().map(move |two| Self::of(members, Strategy::Mixed([one, two]))));
        let scored = all.map(|coalition| (coalition.information(bias), coalition));
        scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Self::of(members, Strategy::Minority), |(_, least)| least)
    }

    /// The chance that the leak is read as a variant which `holders` of the members were served.
    pub fn shows(&self, holders: u32) -> f64 {
        let others = self.members - holders;
        let chosen = match self.strategy {
            _ if holders == 0 => 0.0,
            _ if others == 0 => 1.0,
            _ if holders == others => 0.5,
            Strategy::Interleaving => f64::from(holders) / f64::from(self.members),
            Strategy::Majority => f64::from(holders > others),
            Strategy::Minority => f64::from(holders < others),
            Strategy::Mixed([one, two]) => {
                let rarer = if holders.min(others) == 1 { one } else { two };
                if holders < others { rarer } else { 1.0 - rarer }
            }
        };
        chosen * (1.0 - self.errors) + (1.0 - chosen) * self.errors
    }

    /// How many times likelier the leak is to show a variant, given that one member lacks it, and given that they
    /// hold it. `share` of all viewers hold it, so the two average to 1 over viewers, whatever the coalition.
    pub fn likelihood_ratios(&self, share: f64) -> [f64; 2] {
        let [lacks, holds] = self.shows_given_member(share);
        let overall = (1.0 - share) * lacks + share * holds;
        [lacks / overall, holds / overall]
    }

    fn shows_given_member(&self, share: f64) -> [f64; 2] {
        let rest = self.members - 1;
        [0, 1].map(|own| {
            let mut chance = (1.0 - share).powf(rest.into());
            let terms = (0..=rest).map(|holders| {
                let term = chance * self.shows(holders + own);
                chance *= f64::from(rest - holders) / f64::from(holders + 1) * share / (1.0 - share);
                term
            });
            terms.sum()
        })
    }

    /// The mutual information between a member's copy and the leak, up to a factor.
    fn information(&self, bias: Bias) -> f64 {
        let shares = bias.table().iter().map(|&threshold| f64::from(threshold) / 256.0);
        let terms = shares.flat_map(|share| {
            let (shows, ratios) = (self.shows_given_member(share), self.likelihood_ratios(share));
            [(1.0 - share) * shows[0] * ratios[0].ln(), share * shows[1] * ratios[1].ln()]
        });
        terms.sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_who_show_the_rarer_variant_are_hidden_only_by_a_uniform_pattern() {
        let minority = Coalition::of(3, Strategy::Minority);
        assert_eq!(minority.likelihood_ratios(0.5), [1.0, 1.0]);
        assert!(minority.information(Bias::ThreeLevel) > 0.05);
        assert!(Coalition::least_informative(3, Bias::Uniform).information(Bias::Uniform).abs() < 1e-12);
    }
}
