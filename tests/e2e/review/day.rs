//! The synthetic day.

use catgate_forensics::review::{Kind, Review, Settings};
use catgate_traffic::score::{self, Score};
use catgate_traffic::{Day, Truth};

#[test]
fn of_100_000_playback_sessions_the_shared_are_found_and_the_innocent_left_alone() {
    let mut review = Review::new(Settings::default());
    let planted = Day { seed: 1, sessions: 100_000 }.play(|_, record| review.add(record).unwrap());
    let outcomes = score::outcomes(&planted, &review.finish().unwrap().findings);
    let of = |truth| Score::of(&outcomes, |planted| planted.case.truth == truth);

    let (shared, innocent, leaked) = (of(Truth::Shared), of(Truth::Innocent), of(Truth::Leaked));
    assert!(shared.sessions == 1000 && shared.percent_found() >= 99.0, "{shared:?}");
    assert!(innocent.sessions > 98_000 && innocent.percent_found() < 0.1 && innocent.revocable == 0, "{innocent:?}");
    assert!(leaked.percent_found() >= 40.0 && leaked.revocable == 0, "{leaked:?}");
    // A jump from one address family to the other is missed.
    let least = [
        (Kind::ForgedTokens, 99.0),
        (Kind::RequestRate, 90.0),
        (Kind::ExpiredReuse, 99.0),
        (Kind::CountryChange, 50.0),
        (Kind::VpnUse, 99.0),
    ];
    for (kind, percent) in least {
        let abuse = of(Truth::Abuse(kind));
        assert!(abuse.percent_found() >= percent && abuse.revocable == 0, "{kind}: {abuse:?}");
    }
}
