//! Snapshots too large for the head.

use catgate_control::revocation::{HEAD_ENTRY, Kind, Scope, Snapshot};
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, SEGMENT};
use serde_json::json;

const KINDS: [Kind; 3] = [Kind::Session, Kind::Account, Kind::Token];

/// Even numbers are revoked and odd ones are not, so each innocent id sorts between two guilty ones.
fn id(number: usize) -> String {
    format!("id_{number}")
}

#[test]
fn a_million_entries_refuse_exactly_their_own_tokens_for_one_small_read_of_each_kind() {
    let project = Project::sample();
    let (usual, scope) = (Deployment::of(&project.policy()).unwrap(), Scope::default());
    let edge = Edge::with(usual.clone(), Options::default());
    let reason = |[sub, acct, jti]: [usize; 3]| {
        let token = project.token_with(|token| {
            token.encoding = catgate_core::token::Encoding::Jws;
            (token.sub, token.claims) =
                (Some(id(sub)), vec![("acct".into(), json!(id(acct))), ("jti".into(), json!(id(jti)))]);
        });
        edge.reason(&token, SEGMENT)
    };

    for (counts, reads) in [([128, 128, 128], 2), ([129, 1, 1], 3), ([900_000, 5000, 95_000], 5)] {
        let ids: Vec<_> = (0..counts[0]).map(|index| id(index * 2)).collect();
        let of_kind = |(kind, count)| ids.iter().take(count).map(move |id| (kind, id.as_str()));
        let entries = KINDS.into_iter().zip(counts).flat_map(of_kind).map(|(kind, id)| (kind, id, vec![&scope]));
        let snapshot = Snapshot::new(1, entries);
        let mut deployment = usual.clone();
        deployment.store.insert(HEAD_ENTRY.into(), snapshot.head(None));
        deployment.store.extend(snapshot.shards);
        assert!(deployment.store.values().all(|entry| entry.len() < 8192));
        edge.simulator.deploy(deployment);

        let before = edge.simulator.store_reads();
        assert_eq!(reason([1; 3]), "ok");
        assert_eq!(
            edge.simulator.store_reads() - before,
            reads,
            "the bundle, the head, and a shard of each large kind"
        );
        for (place, count) in counts.into_iter().enumerate() {
            for index in (0..count).step_by(count.div_ceil(12)).chain([count - 1]) {
                let with = |number| std::array::from_fn(|other| if other == place { number } else { 1 });
                assert_eq!([reason(with(index * 2)), reason(with(index * 2 + 1))], ["revoked", "ok"]);
            }
        }
    }
}
