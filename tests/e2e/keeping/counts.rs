//! What a large audience costs the store.

use catgate_traffic::audience::{Crowd, Platform};

#[test]
fn a_crowd_seldom_reads_the_store_and_outlasts_it() {
    let crowd = Crowd::default();
    for platform in [Platform::Fastly, Platform::Workers] {
        let (quiet, revoking) =
            (crowd.reads_when_quiet(platform).unwrap(), crowd.reads_while_revoking(platform).unwrap());
        assert!(quiet <= 0.1 && revoking <= 0.6, "{platform:?}: {quiet} and {revoking} reads for a request");
        assert_eq!(crowd.round_trips_when_fresh(platform), Ok(2), "{platform:?}");
        assert_eq!(crowd.refused_in_outage(platform), Ok(0), "{platform:?}");
    }
}
