//! Who keeps which seats of a past epoch.
//!
//! A seat is one node's ordinary share of that epoch's blocks, and any h of its N seats give a block
//! back. Its keepers are N′ later members, of which any h′ together must keep h distinct seats.
//! Every service works this out for itself, so what is dealt here is as fixed as a stored format.

use std::cmp::Reverse;

use crate::base::{ByNode, NodeId, Position, Thresholds};

/// With no more keepers than this, overlapping hands are held against every h′ of them.
const MOST_TRIED_KEEPERS: usize = 12;

/// Some of N places, which are not yet seats.
type Hand = Vec<usize>;

/// The seats of one past epoch in the hands of one committee.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Seating {
    past: Thresholds,
    keepers: Thresholds,
    hands: ByNode<Vec<NodeId>>,
}

impl Seating {
    /// An epoch's own members, each in its own seat.
    pub fn own(thresholds: Thresholds) -> Self {
        let nodes = NodeId::first(thresholds.nodes());
        Self {
            past: thresholds,
            keepers: thresholds,
            hands: nodes.map(|node| vec![node]).collect(),
        }
    }

    /// Each keeper's seats, ascending.
    pub fn hands(&self) -> &ByNode<Vec<NodeId>> {
        &self.hands
    }

    /// The same seats in the hands of the next committee. `earlier_numbers` has, for each of its
    /// members that is a keeper now, the number that it has now.
    pub fn pass_on(&self, keepers: Thresholds, earlier_numbers: &ByNode<Option<NodeId>>) -> Self {
        let hands = if keepers == self.keepers {
            self.inherit(earlier_numbers)
        } else {
            let held_by = |earlier: &Option<NodeId>| earlier.map_or(&[][..], |it| &self.hands[it]);
            let held: ByNode<&[NodeId]> = earlier_numbers.values().map(held_by).collect();
            label(deal(self.past, keepers), self.past.nodes(), &held)
        };
        Self {
            past: self.past,
            keepers,
            hands,
        }
    }

    /// Those who stay keep their hands, and those who join take the others in order.
    fn inherit(&self, earlier_numbers: &ByNode<Option<NodeId>>) -> ByNode<Vec<NodeId>> {
        let mut is_free = ByNode::filled(self.hands.count(), true);
        for &stayer in earlier_numbers.values().flatten() {
            is_free[stayer] = false;
        }
        let mut free = is_free.keys_where(|&is_free| is_free).into_iter();
        let hand_of = |earlier: &Option<NodeId>| {
            let from = earlier.or_else(|| free.next());
            self.hands[from.expect("as many leave as join")].clone()
        };
        earlier_numbers.values().map(hand_of).collect()
    }
}

/// So many `keepers` are to have hands of `places`, such that any `among` of them have `needed`.
#[derive(Clone, Copy)]
struct Deal {
    places: usize,
    needed: usize,
    keepers: usize,
    among: usize,
}

/// A hand for each keeper, such that any h′ of them have h places: the fewer of two ways.
fn deal(past: Thresholds, keepers: Thresholds) -> Vec<Hand> {
    let deal = Deal {
        places: past.nodes(),
        needed: past.honest_voters(),
        keepers: keepers.nodes(),
        among: keepers.honest_voters(),
    };
    let total = |hands: &Vec<Hand>| hands.iter().map(Vec::len).sum::<usize>();
    std::cmp::min_by_key(even_hands(deal), hands_in_two_ranks(deal), total)
}

/// Hands of about one size.
fn even_hands(deal: Deal) -> Vec<Hand> {
    if let Some(hands) = disjoint_hands(deal) {
        return hands;
    }
    let lengths = Vec::from_iter(1..=deal.needed);
    let too_short = lengths.partition_point(|&length| !arcs_suffice(deal, length));
    let mut hands = arcs(deal, lengths[too_short]);
    if deal.keepers <= MOST_TRIED_KEEPERS && deal.places <= u64::BITS as usize {
        trim(&mut hands, deal);
    }
    hands
}

/// Disjoint hands for as long as the places last, and a deal of their own for the keepers that are
/// left. A group with too few of the first rank has enough of the second. This suits a committee
/// that has grown a little.
fn hands_in_two_ranks(deal: Deal) -> Vec<Hand> {
    let size = deal.needed.div_ceil(deal.among);
    let first_rank = deal.keepers.min(deal.places / size);
    let hand = |keeper: usize| Hand::from_iter(keeper * size..(keeper + 1) * size);
    let mut hands: Vec<Hand> = (0..first_rank).map(hand).collect();
    let second_rank = Deal {
        keepers: deal.keepers - first_rank,
        among: deal.among - deal.needed.div_ceil(size) + 1,
        ..deal
    };
    if second_rank.among <= second_rank.keepers {
        hands.extend(even_hands(second_rank));
    }
    hands.resize(deal.keepers, Hand::new());
    hands
}

/// The fewest that there can be, if the past epoch has so many seats. The h′ smallest hands must
/// have h together, and then no other has fewer than ⌈h/h′⌉.
fn disjoint_hands(deal: Deal) -> Option<Vec<Hand>> {
    let Deal { needed, among, .. } = deal;
    let size = |keeper: usize| match keeper < among {
        true => (needed + keeper) / among,
        false => needed.div_ceil(among),
    };
    let mut places = 0..deal.places;
    let take =
        |size| Some(Hand::from_iter(places.by_ref().take(size))).filter(|it| it.len() == size);
    (0..deal.keepers).map(size).map(take).collect()
}

/// Hands of one length, which start evenly around the ring of places.
fn arcs(deal: Deal, length: usize) -> Vec<Hand> {
    let arc = |keeper: usize| {
        let start = (keeper as u64 * deal.places as u64 / deal.keepers as u64) as usize;
        Hand::from_iter((start..start + length).map(|place| place % deal.places))
    };
    (0..deal.keepers).map(arc).collect()
}

/// Whether any h′ arcs are sure to cover h places. Unless they cover the ring, they fall into runs
/// that do not touch, and a run of m covers at least ⌊(m−1)·N/N′⌋ + `length`. That is summed over
/// the runs by two bounds, of which either will do.
fn arcs_suffice(deal: Deal, length: usize) -> bool {
    let [places, count] = [deal.places, deal.keepers].map(|it| it as u64);
    let [needed, among] = [deal.needed, deal.among].map(|it| it as u64);
    let length = length as u64;
    let run = |arcs: u64| (arcs - 1) * places / count + length;

    let every_run_has_its_part = (1..=among).all(|arcs| run(arcs) * among >= needed * arcs);
    // Each floor loses less than one place. What is left is linear in the number of runs.
    let in_runs =
        |runs: u64| ((among - runs) * places + runs * (length * count - count + 1)).div_ceil(count);
    let is_enough_in_runs = |runs: u64| runs > among || in_runs(runs) >= needed;
    every_run_has_its_part
        || (run(among) >= needed && is_enough_in_runs(2) && is_enough_in_runs(among))
}

/// Takes away each place that every h′ of the hands can do without. What is left cannot be cut
/// further, though other hands might be smaller.
fn trim(hands: &mut [Hand], deal: Deal) {
    let is_group = |group: &u32| group.count_ones() as usize == deal.among;
    let groups: Vec<u32> = (0..1 << hands.len()).filter(is_group).collect();
    let as_set = |hand: &Hand| hand.iter().fold(0u64, |set, place| set | 1 << place);
    let mut sets: Vec<u64> = hands.iter().map(as_set).collect();
    let is_enough = |sets: &[u64], group: u32| {
        let in_group = (0..sets.len()).filter(|keeper| group >> keeper & 1 == 1);
        let union = in_group.fold(0, |union, keeper| union | sets[keeper]);
        union.count_ones() as usize >= deal.needed
    };
    // The last place of each hand first, so that the hands stay even.
    for position in (0..hands[0].len()).rev() {
        for (keeper, hand) in hands.iter_mut().enumerate() {
            let place = 1 << hand[position];
            sets[keeper] ^= place;
            if groups.iter().all(|&group| is_enough(&sets, group)) {
                hand.remove(position);
            } else {
                sets[keeper] ^= place;
            }
        }
    }
}

/// Gives out the hands, and names their places after seats, greedily so that keepers keep the seats
/// that they have `held`.
fn label(mut hands: Vec<Hand>, seats: usize, held: &ByNode<&[NodeId]>) -> ByNode<Vec<NodeId>> {
    let mut keepers = Vec::from_iter(held.keys());
    keepers.sort_by_key(|&keeper| Reverse(held[keeper].len()));
    hands.sort_by_key(|hand| Reverse(hand.len()));
    // A hand whose places are all spoken for is best left to a newcomer.
    let mut is_spoken_for = vec![false; seats];
    let claim_a_place = |hand: &Hand| {
        let free = hand.iter().find(|&&place| !is_spoken_for[place]);
        free.map(|&place| is_spoken_for[place] = true).is_some()
    };
    let (mut hands, others): (Vec<Hand>, Vec<Hand>) = hands.into_iter().partition(claim_a_place);
    hands.extend(others);

    let mut names: Vec<Option<NodeId>> = vec![None; seats];
    let mut is_unnamed = ByNode::filled(seats, true);
    let mut unseen: Vec<_> = hands.iter().map(|hand| hand.iter()).collect();
    // A seat of each in turn, since hands that overlap compete for their places.
    for turn in 0..held[keepers[0]].len() {
        for (&keeper, places) in keepers.iter().zip(&mut unseen) {
            let Some(&seat) = held[keeper].get(turn) else {
                break;
            };
            if is_unnamed[seat]
                && let Some(&place) = places.find(|&&place| names[place].is_none())
            {
                names[place] = Some(seat);
                is_unnamed[seat] = false;
            }
        }
    }
    let mut rest = is_unnamed.keys_where(|&is_unnamed| is_unnamed).into_iter();
    let names = names
        .into_iter()
        .filter_map(|name| name.or_else(|| rest.next()));
    let names: Vec<NodeId> = names.collect();

    let mut dealt = ByNode::filled(keepers.len(), Vec::new());
    for (keeper, hand) in keepers.into_iter().zip(hands) {
        dealt[keeper] = hand.into_iter().map(|place| names[place]).collect();
        dealt[keeper].sort_unstable();
    }
    dealt
}
