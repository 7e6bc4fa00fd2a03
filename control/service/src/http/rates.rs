//! A limit on each address's rate, in memory of a fixed size however many addresses there are.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::base::lock;

const MINUTE_MICROS: u64 = 60_000_000;
const SLOTS: usize = 1 << 18;

/// An address has two slots, chosen by a secret hash, and goes by the emptier. So it pays for others only if both
/// of its slots are shared with addresses that are over the limit.
pub struct Rates {
    /// The microseconds that one request uses up.
    cost: u64,
    hasher: RandomState,
    started: Instant,
    /// When each slot will have drained, in microseconds from the start.
    drained_at: Mutex<Vec<u64>>,
}

impl Rates {
    /// A whole minute's requests may come at once.
    pub fn new(a_minute: NonZeroU32) -> Self {
        let cost = (MINUTE_MICROS / u64::from(a_minute.get())).max(1);
        Self { cost, hasher: RandomState::new(), started: Instant::now(), drained_at: Mutex::new(vec![0; SLOTS]) }
    }

    /// Counts a request, or says how long until one would be taken.
    pub fn take(&self, address: IpAddr, now: Instant) -> Result<(), Duration> {
        // A home has a whole /64.
        let network = match address.to_canonical() {
            IpAddr::V4(address) => (4, u128::from(address.to_bits())),
            IpAddr::V6(address) => (6, address.to_bits() >> 64),
        };
        let hash = self.hasher.hash_one(network);
        let slots = [hash, hash >> 32].map(|half| half as usize % SLOTS);
        let (now, mut drained_at) = (now.duration_since(self.started).as_micros() as u64, lock(&self.drained_at));
        let next = drained_at[slots[0]].min(drained_at[slots[1]]).max(now) + self.cost;
        if next > now + MINUTE_MICROS {
            return Err(Duration::from_micros(next - now - MINUTE_MICROS));
        }
        slots.into_iter().for_each(|slot| drained_at[slot] = drained_at[slot].max(next));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_gets_its_burst_and_then_its_rate() {
        let rates = Rates::new(NonZeroU32::new(30).unwrap());
        let at = |seconds| rates.started + Duration::from_secs(seconds);
        let taken = |address: &str, now| (0..100).filter(|_| rates.take(address.parse().unwrap(), now).is_ok()).count();
        assert_eq!(
            [taken("192.0.2.1", at(0)), taken("::ffff:192.0.2.1", at(0)), taken("192.0.2.2", at(0))],
            [30, 0, 30]
        );
        assert_eq!(rates.take([192, 0, 2, 1].into(), at(0)), Err(Duration::from_secs(2)));
        assert_eq!([taken("192.0.2.1", at(10)), taken("192.0.2.1", at(1000))], [5, 30]);
        assert_eq!(["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"].map(|address| taken(address, at(0))), [30, 0, 30]);
    }

    #[test]
    fn a_thousand_at_their_limit_cost_others_next_to_nothing() {
        let rates = Rates::new(NonZeroU32::MIN);
        let take = |number: u32| rates.take(number.to_be_bytes().into(), rates.started).is_ok();
        assert!((0..1000).filter(|number| take(*number)).count() > 990);
        assert!((1000..2000).filter(|number| take(*number)).count() > 990);
    }
}
