//! The seating keeps its promise, with few seats, and moves few.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use super::seats::Seating;
use crate::base::{ByNode, NodeId, Position, Sampler, Thresholds};

fn of(nodes: usize, faulty: usize) -> Thresholds {
    Thresholds::new(nodes, faulty).unwrap()
}

/// Every committee of up to `most` nodes.
fn committees(most: usize) -> impl Iterator<Item = Thresholds> + Clone {
    (1..=most).flat_map(|nodes| (0..=Thresholds::most_faulty(nodes)).map(move |f| of(nodes, f)))
}

/// The next committee, in which the first `staying` keep their numbers.
fn pass(seating: &Seating, keepers: Thresholds, staying: usize) -> Seating {
    let staying = staying.min(seating.hands().count());
    let earlier = NodeId::first(keepers.nodes()).map(|it| (it.position() < staying).then_some(it));
    seating.pass_on(keepers, &earlier.collect())
}

fn distinct(seating: &Seating, group: impl Iterator<Item = usize>) -> usize {
    let seats = group.flat_map(|keeper| &seating.hands()[NodeId::at(keeper)]);
    BTreeSet::from_iter(seats).len()
}

fn total(seating: &Seating) -> usize {
    seating.hands().values().map(Vec::len).sum()
}

#[test]
fn every_h_of_the_keepers_have_the_old_h_seats() {
    for past in committees(13).chain([of(40, 13), of(70, 23), of(70, 34)]) {
        for keepers in committees(13) {
            let seating = pass(&Seating::own(past), keepers, 3);
            let groups = 0u32..1 << keepers.nodes();
            for group in groups.filter(|it| it.count_ones() as usize == keepers.honest_voters()) {
                let members = (0..keepers.nodes()).filter(|keeper| group >> keeper & 1 == 1);
                let kept = distinct(&seating, members);
                assert!(kept >= past.honest_voters(), "{past} to {keepers}");
            }
        }
    }
}

#[test]
fn so_do_neighbours_and_random_groups_of_large_committees_over_many_epochs() {
    let mut sampler = Sampler::new(1, "seats", 0);
    let mut draw = || {
        let nodes = 1 + sampler.below(300);
        of(nodes, sampler.below(Thresholds::most_faulty(nodes) + 1))
    };
    let mut groups = Sampler::new(2, "seats", 0);
    for _ in 0..30 {
        let past = draw();
        let mut seating = Seating::own(past);
        for staying in [0, 40, 300] {
            let keepers = draw();
            seating = pass(&seating, keepers, staying);
            let (nodes, among) = (keepers.nodes(), keepers.honest_voters());
            for start in (0..nodes).step_by(7) {
                let neighbours = (start..start + among).map(|keeper| keeper % nodes);
                assert!(distinct(&seating, neighbours) >= past.honest_voters());
                let drawn = groups
                    .distinct(among, nodes)
                    .into_iter()
                    .map(|it| it as usize);
                assert!(distinct(&seating, drawn) >= past.honest_voters());
            }
        }
    }
}

#[test]
fn where_no_seat_need_be_kept_twice_the_count_is_the_least_there_can_be() {
    let mut tried = 0;
    for past in committees(30) {
        for keepers in committees(16) {
            let each = past.honest_voters().div_ceil(keepers.honest_voters());
            let least = past.honest_voters() + 2 * keepers.faulty() * each;
            let kept = total(&pass(&Seating::own(past), keepers, 0));
            assert!(kept >= least);
            if least <= past.nodes() {
                assert_eq!(kept, least, "{past} to {keepers}");
                tried += 1;
            }
        }
    }
    assert!(tried > 1000);
}

#[test]
fn a_committee_that_grows_a_little_burdens_only_as_many_as_have_joined() {
    let seating = pass(&Seating::own(of(100, 33)), of(103, 34), 100);
    let with_more = seating.hands().values().filter(|hand| hand.len() > 1);
    assert_eq!(with_more.count(), 3);
    assert_eq!(total(&seating), 100 + 3 * 17);
    for node in NodeId::first(100) {
        assert!(seating.hands()[node].contains(&node));
    }
}

#[test]
fn a_replacement_takes_the_seat_of_the_one_that_left_and_no_other_moves() {
    let earlier = [Some(0), None, Some(2), Some(4), Some(5), Some(6), None];
    let earlier: ByNode<_> = earlier.map(|it| it.map(NodeId::new)).to_vec().into();
    let seating = Seating::own(of(7, 2)).pass_on(of(7, 2), &earlier);
    let seats = [0, 1, 2, 4, 5, 6, 3].map(|seat| vec![NodeId::new(seat)]);
    assert_eq!(seating.hands().as_slice(), seats);
}

#[test]
fn those_who_stay_keep_their_own_seats_when_the_committee_grows_or_shrinks() {
    for (past, keepers) in [
        (of(7, 2), of(10, 3)),
        (of(10, 3), of(7, 2)),
        (of(16, 5), of(4, 1)),
    ] {
        let seating = pass(&Seating::own(past), keepers, 4);
        for node in NodeId::first(4) {
            assert!(seating.hands()[node].contains(&node), "{past} to {keepers}");
        }
    }
}

/// Nodes of two releases must deal alike, or a retriever would ask for seats where they are not.
#[test]
fn the_deal_never_changes() {
    let mut hasher = Sha256::new();
    for past in committees(9).chain([of(100, 33)]) {
        for keepers in committees(14).chain([of(150, 49)]) {
            let seating = pass(&pass(&Seating::own(past), keepers, 2), past, 5);
            hasher.update(format!("{:?}", seating.hands()));
        }
    }
    assert_eq!(hex::encode(&hasher.finalize()[..8]), "dd2d4af6ba718b89");
}
