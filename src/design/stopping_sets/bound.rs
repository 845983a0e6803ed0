//! A lower bound on how many more columns a partial stopping set needs.
//!
//! It is the dual of the problem's linear relaxation, raised by message passing. Every undecided
//! column costs one. Each check pays its columns, in such a way that any completion is paid enough:
//!
//! - An *open* check, which meets the partial set once, needs one more of its columns. It pays each
//!   of them some y ≥ 0, so a completion receives at least y.
//! - An *untouched* check needs none of its columns or at least two. It charges one of them some
//!   t ≥ 0 and pays t to each of the others, so a completion receives at least 0.
//! - Any other check is satisfied for good, and pays nothing.
//!
//! A column's *reduced cost* is its cost less what it is paid. A completion's size is what it
//! receives plus its reduced costs, which is at least the sum of all y and of all negative reduced
//! costs. That holds for **any** such payments, in exact integers. How they are picked decides only
//! how tight the bound is, never whether it is true. So the payments are simply left in place from
//! one node of the search to the next, where they are nearly right already.

use super::vector::{Instructions, Kernel, LANES, Lanes, Vector};
use crate::ldpc::Matrix;

/// The cost of one column.
pub const UNIT: i16 = 256;
/// The extra cost of a decided column, which keeps it from holding the payments down.
const DECIDED: i16 = 32 * UNIT;
/// The most that one column is paid or charged in all. With `DECIDED`, nothing can overflow.
const MOST_IN_ALL: usize = 12_000;
/// Shares of the gap between a check's two cheapest columns, over 2¹⁶. Found by trial.
const QUARTER: i16 = 1 << 14;
const NEARLY_HALF: i16 = 15 << 11;

/// Whether a decision is being made or taken back. Its value is the change in a count.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(i16)]
pub enum Shift {
    /// The decision now holds.
    Make = 1,
    /// It holds no longer.
    Undo = -1,
}

/// One check's state and payments, in every lane.
#[derive(Clone, Copy)]
struct Check {
    /// How many chosen columns it meets.
    meetings: Lanes,
    /// The position in the row of the column that was cheapest.
    cheapest: Lanes,
    /// What it pays that column. A charge is a payment below zero.
    to_cheapest: Lanes,
    /// What it pays each of its other columns.
    to_others: Lanes,
}

/// The bounds of 32 partial sets at once, one in each lane.
pub struct Bound<'a> {
    matrix: &'a Matrix,
    instructions: Instructions,
    /// For each column, its cost less all that it is paid.
    reduced_costs: Vec<Lanes>,
    checks: Vec<Check>,
    /// The limit on any y or t, which keeps every column within [`MOST_IN_ALL`].
    largest_payment: i16,
}

impl<'a> Bound<'a> {
    /// The bounds of empty sets, with nothing decided and nothing paid.
    pub fn new(matrix: &'a Matrix, instructions: Instructions) -> Self {
        let zero = Lanes([0; LANES]);
        let check = Check {
            meetings: zero,
            cheapest: zero,
            to_cheapest: zero,
            to_others: zero,
        };
        let heaviest = matrix.columns().iter().map(Vec::len).fold(1, usize::max);
        Self {
            matrix,
            instructions,
            reduced_costs: vec![Lanes([UNIT; LANES]); matrix.columns().len()],
            checks: vec![check; matrix.rows().len()],
            largest_payment: (MOST_IN_ALL / heaviest).min(4 * UNIT as usize) as i16,
        }
    }

    /// Notes that a column has been decided, or is undecided again.
    pub fn decide(&mut self, lane: usize, column: u32, change: Shift) {
        self.reduced_costs[column as usize].0[lane] += change as i16 * DECIDED;
    }

    /// Changes how many chosen columns a check meets, and returns the change in open checks.
    pub fn meet(&mut self, lane: usize, row: u32, change: Shift) -> i32 {
        let meetings = &mut self.checks[row as usize].meetings.0[lane];
        let was_open = *meetings == 1;
        *meetings += change as i16;
        let is_open = *meetings == 1;
        i32::from(is_open) - i32::from(was_open)
    }

    /// Whether the check meets exactly one chosen column.
    pub fn is_open(&self, lane: usize, row: u32) -> bool {
        self.checks[row as usize].meetings.0[lane] == 1
    }

    /// What an open check pays, which is high when it is hard to satisfy.
    pub fn demand(&self, lane: usize, row: u32) -> i16 {
        self.checks[row as usize].to_others.0[lane]
    }

    /// A column's cost less what it is paid, which is low when open checks want it.
    pub fn reduced_cost(&self, lane: usize, column: u32) -> i16 {
        self.reduced_costs[column as usize].0[lane]
    }

    /// Lets every check revise its payments, and returns each lane's bound in [`UNIT`]s.
    pub fn sweep(&mut self) -> Lanes {
        self.instructions.run(self)
    }
}

impl Kernel for Bound<'_> {
    #[inline(always)]
    fn run<V: Vector>(&mut self) -> Lanes {
        let zero = V::splat(0);
        let largest = V::splat(self.largest_payment);
        let costs = &mut self.reduced_costs[..];
        let mut demand = zero;
        for (check, row) in self.checks.iter_mut().zip(self.matrix.rows()) {
            // A weight that is known when compiling lets the row stay in registers.
            macro_rules! by_weight {
                ($($weight:literal)*) => {
                    match row.len() {
                        $($weight => revise::<V, $weight>(check, row, costs, largest),)*
                        _ => revise::<V, 0>(check, row, costs, largest),
                    }
                };
            }
            demand = demand.saturating_add(by_weight!(5 6 7 8 9));
        }
        // Saturation lowers `demand`, and a saturated `overpaid` leaves the sum below zero.
        let mut overpaid = zero;
        for cost in costs {
            overpaid = overpaid.saturating_add(V::load(cost).min(zero));
        }
        demand.saturating_add(overpaid).store()
    }
}

/// Takes back one check's payments and makes new ones. Returns its y, or 0 if it is not open.
/// `WEIGHT` is the row's weight, or 0 for any.
#[inline(always)]
fn revise<V: Vector, const WEIGHT: usize>(
    check: &mut Check,
    row: &[u32],
    costs: &mut [Lanes],
    largest: V,
) -> V {
    let row = if WEIGHT == 0 { row } else { &row[..WEIGHT] };
    let zero = V::splat(0);
    let mut held = [zero; WEIGHT];
    let mut cheapest = V::load(&check.cheapest);
    let to_cheapest = V::load(&check.to_cheapest);
    let to_others = V::load(&check.to_others);

    // Take the old payments back, and find the two lowest costs without them. Those costs are
    // `held` if the weight is known, and otherwise stored in place.
    let mut least = V::splat(DECIDED);
    let mut second = V::splat(DECIDED);
    for (at, &column) in row.iter().enumerate() {
        let paid = cheapest.if_equal(V::splat(at as i16), to_cheapest, to_others);
        let cost = V::load(&costs[column as usize]).add(paid);
        second = second.min(least.max(cost));
        least = least.min(cost);
        match held.get_mut(at) {
            Some(held) => *held = cost,
            None => costs[column as usize] = cost.store(),
        }
    }

    // Pick the new y and t. A check that is satisfied for good gets zero for both.
    let meetings = V::load(&check.meetings);
    let gap = second.sub(least).min(V::splat(UNIT));
    let quarter_of_gap = gap.scale(V::splat(QUARTER));
    let y_if_open = least.add(gap).sub(quarter_of_gap).max(zero).min(largest);
    let y = meetings.if_equal(V::splat(1), y_if_open, zero);
    // When several columns are cheapest the gap is 0, so no more than one is ever charged.
    let t_if_untouched = gap.scale(V::splat(NEARLY_HALF)).min(largest);
    let t = meetings.if_equal(zero, t_if_untouched, zero);
    let to_cheapest = y.sub(t);
    let to_others = y.add(t);

    // Make the new payments.
    for (at, &column) in row.iter().enumerate() {
        let stored = &mut costs[column as usize];
        let cost = if WEIGHT == 0 {
            V::load(stored)
        } else {
            held[at]
        };
        cheapest = cost.if_equal(least, V::splat(at as i16), cheapest);
        let paid = cost.if_equal(least, to_cheapest, to_others);
        *stored = cost.sub(paid).store();
    }
    check.cheapest = cheapest.store();
    check.to_cheapest = to_cheapest.store();
    check.to_others = to_others.store();
    y
}
