//! The shared table on three real hosts.

use catgate_tests::table::{self, HostName};

#[test]
fn every_case_has_one_outcome_on_all_three_hosts() {
    table::run(&[HostName::Simulator, HostName::Viceroy, HostName::Workerd]);
}
