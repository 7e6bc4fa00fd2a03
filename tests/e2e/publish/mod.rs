//! `catgate publish`. Fastly and Cloudflare are always the mock on loopback.

/// Makes a test of a function for each of these stores.
macro_rules! on {
    ($test:ident: $($store:ident),+) => {
        mod $test {
            $(#[test]
            fn $store() {
                super::$test(super::Rig::$store());
            })+
        }
    };
}

mod budget;
mod fastly;
mod faults;
mod formats;
mod health;
mod jwks;
mod order;
pub mod sim;
mod spin;
mod workers;

use catgate_tests::publish::{mock, rig};
