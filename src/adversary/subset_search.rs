//! Searching for h+1 fingerprints that lie on one codeword.
//!
//! A codeword's entries, each divided by a weight of its place, are the values of a polynomial of
//! degree below h. So h+1 entries lie on one if their divided difference of order h is zero.
//! Subsets that start alike share their lower differences, which makes each a few operations.

use bytes::Bytes;

use crate::coding::fingerprint::Sharding;
use crate::coding::fingerprint::math::CHUNK_BYTES;
use crate::coding::fingerprint::math::field::{Element, div, mul};

/// The most shards beyond h that subsets are taken from.
const MOST_SPARE_SHARDS: usize = 1024;
/// The most places in which subsets differ. All of them hold the shards before those.
const MOST_FREE_PLACES: usize = 64;
/// The most differences and comparisons of one search.
const MOST_STEPS: usize = 1 << 21;

/// One shard's place in the code, and a divided difference of its fingerprint's first elements.
#[derive(Clone, Copy)]
struct Point {
    index: u32,
    x: Element,
    values: [Element; 2],
}

/// The search among the first shards of one sharding. It covers every subset of a small committee,
/// and only some of a large one's.
pub(super) struct SubsetSearch {
    data_shards: usize,
    /// Each candidate's point in the field, and its weight.
    places: Vec<(Element, Element)>,
}

impl SubsetSearch {
    /// The code evaluates a polynomial that is zero from h to the next power of two. The data
    /// shards lie before those points, and the others after them.
    pub fn new(sharding: Sharding) -> Self {
        let data_shards = sharding.data_shards();
        let zeros = data_shards..data_shards.next_power_of_two();
        let place = |index: usize| {
            let x = if index < data_shards {
                index
            } else {
                index + zeros.len()
            };
            let factors = zeros.clone().map(|zero| (x ^ zero) as Element);
            (x as Element, factors.fold(1, mul))
        };
        let candidates = sharding.shards().min(data_shards + MOST_SPARE_SHARDS);
        Self {
            data_shards,
            places: (0..candidates).map(place).collect(),
        }
    }

    /// How many shards, from the first, subsets are taken from.
    pub fn candidates(&self) -> usize {
        self.places.len()
    }

    /// Offers `accept` each subset, ascending, that agrees in the first two elements of the
    /// candidates' `fingerprints`, until it takes one. Also gives the number of subsets tried.
    pub fn run<T>(
        &self,
        fingerprints: &[Bytes],
        mut accept: impl FnMut(&[u32]) -> Option<T>,
    ) -> (Option<T>, usize) {
        let mut points = Vec::new();
        for (index, (&(x, weight), fingerprint)) in (0..).zip(self.places.iter().zip(fingerprints))
        {
            let values = [0, 1].map(|at| div(element(fingerprint, at), weight));
            points.push(Point { index, x, values });
        }
        let mut walk = Walk {
            data_shards: self.data_shards,
            chosen: Vec::new(),
            steps: 0,
            subsets: 0,
        };
        while walk.chosen.len() + MOST_FREE_PLACES < self.data_shards {
            walk.chosen.push(points[0].index);
            points = differences(points[0], &points[1..]);
        }
        (walk.descend(&points, &mut accept), walk.subsets)
    }
}

/// Element `at` of a fingerprint's first chunk, or zero if it has no such.
fn element(fingerprint: &[u8], at: usize) -> Element {
    let count = fingerprint.len().min(CHUNK_BYTES) / 2;
    if at >= count {
        return 0;
    }
    Element::from_le_bytes([fingerprint[at], fingerprint[count + at]])
}

/// The divided differences of the next order.
fn differences(pivot: Point, later: &[Point]) -> Vec<Point> {
    let divide = |point: &Point| Point {
        values: [0, 1].map(|at| div(point.values[at] ^ pivot.values[at], point.x ^ pivot.x)),
        ..*point
    };
    later.iter().map(divide).collect()
}

/// A walk through the subsets, in lexicographic order.
struct Walk {
    data_shards: usize,
    chosen: Vec<u32>,
    steps: usize,
    subsets: usize,
}

impl Walk {
    /// Tries every way to complete the chosen shards from `points`, while there are steps left.
    fn descend<T>(
        &mut self,
        points: &[Point],
        accept: &mut impl FnMut(&[u32]) -> Option<T>,
    ) -> Option<T> {
        let to_follow = self.data_shards - self.chosen.len();
        for at in 0..points.len().saturating_sub(to_follow) {
            let pivot = points[at];
            let later = &points[at + 1..];
            self.steps += later.len();
            if self.steps > MOST_STEPS {
                break;
            }
            self.chosen.push(pivot.index);
            let found = if to_follow == 1 {
                self.subsets += later.len();
                let mut agreeing = later.iter().filter(|last| last.values == pivot.values);
                agreeing.find_map(|last| accept(&[&self.chosen[..], &[last.index]].concat()))
            } else {
                self.descend(&differences(pivot, later), accept)
            };
            self.chosen.pop();
            if found.is_some() {
                return found;
            }
        }
        None
    }
}
