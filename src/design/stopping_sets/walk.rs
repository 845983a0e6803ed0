//! Depth-first branch and bound, on 32 branches at once.
//!
//! A node has some columns chosen and some ruled out. A minimal stopping set that holds the chosen
//! ones must hold another column of each open check, so the node's children try each undecided
//! column of one open check, ruling it out for the children after it. Every lane of the [`Bound`]
//! walks its own subtree, and a lane that runs dry takes over a branch from another.
//!
//! Work is counted in *steps* of about a nanosecond. Callers give up after so many, so the prices
//! here decide which searches finish.

use super::bound::{Bound, Shift, UNIT};
use super::sets::is_minimal;
use super::task::{MAX_SETS, SPLIT_WAYS, Scope, SearchError, Task};
use super::vector::{Instructions, LANES};
use crate::ldpc::Matrix;

/// A node is branched after this many sweeps, or sooner if its bound would not prune it within
/// `PATIENCE` more at the present pace.
const MOST_SWEEPS: i32 = 12;
const PATIENCE: i32 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Decision {
    RuledOut,
    /// Chosen, and this lane has no alternative to try.
    Fixed,
    /// Chosen to satisfy this check, whose other columns are still to be tried.
    Trying(u32),
}

#[derive(Clone, Copy)]
struct Decided {
    column: u32,
    decision: Decision,
}

/// The node that one lane is at.
#[derive(Clone)]
struct Lane {
    /// So many of the search's roots are ruled out, beneath the trail.
    roots_ruled_out: usize,
    /// The decisions that lead to the node, oldest first.
    trail: Vec<Decided>,
    /// The partial set.
    chosen: Vec<u32>,
    /// For each column, whether it is chosen or ruled out.
    decided: Vec<bool>,
    /// For each check, how many of its columns are undecided.
    undecided: Vec<u32>,
    /// How many checks meet the partial set exactly once. With none, it is a stopping set.
    open_checks: i32,
}

/// One thread's exploration of some tasks.
pub struct Walk<'a> {
    scope: &'a Scope<'a>,
    matrix: &'a Matrix,
    bound: Bound<'a>,
    lanes: Vec<Lane>,
    /// For each lane, the highest bound that lets its node live.
    allowance: [i32; LANES],
    /// For each lane, its bound after the sweep before.
    previous: [i32; LANES],
    /// For each lane, how many sweeps its node has had.
    sweeps: [i32; LANES],
    /// A bit for each lane that has a node.
    busy: u32,
    steps: u64,
    found: Vec<Vec<u32>>,
}

/// The lanes of a mask, ascending.
fn set_bits(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

impl<'a> Walk<'a> {
    /// A walk with every lane idle.
    pub fn new(scope: &'a Scope<'a>, instructions: Instructions) -> Self {
        let matrix = scope.matrix;
        let lane = Lane {
            roots_ruled_out: 0,
            trail: Vec::new(),
            chosen: Vec::new(),
            decided: vec![false; matrix.columns().len()],
            undecided: matrix.rows().iter().map(|row| row.len() as u32).collect(),
            open_checks: 0,
        };
        Self {
            scope,
            matrix,
            bound: Bound::new(matrix, instructions),
            lanes: vec![lane; LANES],
            allowance: [0; LANES],
            previous: [0; LANES],
            sweeps: [0; LANES],
            busy: 0,
            steps: 0,
            found: Vec::new(),
        }
    }

    /// The minimal stopping sets beneath `tasks`, in no order and perhaps with repeats.
    pub fn run(
        mut self,
        tasks: impl Iterator<Item = Task>,
        most_steps: u64,
    ) -> Result<Vec<Vec<u32>>, SearchError> {
        let mut tasks = tasks.fuse();
        let row_steps: usize = self.matrix.rows().iter().map(|row| row.len() + 4).sum();
        let sweep_steps = self.matrix.columns().len() + row_steps;
        loop {
            self.employ_idle_lanes(&mut tasks, most_steps)?;
            if self.found.len() > MAX_SETS {
                return Err(SearchError::TooManySets);
            }
            if self.busy == 0 {
                return Ok(self.found);
            }
            if self.steps > most_steps {
                return Err(SearchError::OutOfSteps);
            }
            self.steps += sweep_steps as u64;
            self.advance();
        }
    }

    /// Gives each idle lane a new task or, once those have run out, a branch of another lane.
    fn employ_idle_lanes(
        &mut self,
        tasks: &mut impl Iterator<Item = Task>,
        most_steps: u64,
    ) -> Result<(), SearchError> {
        for lane in set_bits(!self.busy) {
            while self.busy & (1 << lane) == 0 {
                if self.steps > most_steps {
                    return Err(SearchError::OutOfSteps);
                }
                if let Some(task) = tasks.next() {
                    self.start(lane, task);
                } else if !self.take_over(lane) {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Sweeps once. Leaves each node that its bound prunes, and branches each that has stalled.
    fn advance(&mut self) {
        let bounds = self.bound.sweep();
        let mut pruned = 0;
        let mut stalled = 0;
        // Free of branches, so that it is vectorised.
        for lane in 0..LANES {
            let bound = i32::from(bounds.0[lane]);
            let slack = self.allowance[lane] - bound;
            let slow = slack >= PATIENCE * (bound - self.previous[lane]);
            self.previous[lane] = bound;
            self.sweeps[lane] = (self.sweeps[lane] + 1).min(MOST_SWEEPS);
            let sweeps = self.sweeps[lane];
            pruned |= u32::from(slack < 0) << lane;
            stalled |= u32::from(((sweeps > 1) & slow) | (sweeps == MOST_SWEEPS)) << lane;
        }
        for lane in set_bits(self.busy & stalled & !pruned) {
            let branched = self
                .tightest_check(lane)
                .is_some_and(|row| self.try_next(lane, row));
            if !(branched && self.arrive(lane)) {
                self.backtrack(lane);
            }
        }
        for lane in set_bits(self.busy & pruned) {
            self.backtrack(lane);
        }
    }

    /// Counts a column as decided, or as undecided again.
    fn mark(&mut self, lane: usize, column: u32, change: Shift) {
        let state = &mut self.lanes[lane];
        state.decided[column as usize] = change == Shift::Make;
        self.bound.decide(lane, column, change);
        let rows = &self.matrix.columns()[column as usize];
        for &row in rows {
            let undecided = &mut state.undecided[row as usize];
            *undecided = undecided.wrapping_add_signed(-(change as i32));
        }
        self.steps += 8 + 2 * rows.len() as u64;
    }

    /// Counts a chosen column in its checks, or takes it out again.
    fn meet(&mut self, lane: usize, column: u32, change: Shift) {
        let rows = self.matrix.columns()[column as usize].iter();
        let opened: i32 = rows.map(|&row| self.bound.meet(lane, row, change)).sum();
        self.lanes[lane].open_checks += opened;
    }

    /// Decides an undecided column.
    fn push(&mut self, lane: usize, column: u32, decision: Decision) {
        self.lanes[lane].trail.push(Decided { column, decision });
        self.mark(lane, column, Shift::Make);
        if decision != Decision::RuledOut {
            self.lanes[lane].chosen.push(column);
            self.meet(lane, column, Shift::Make);
        }
    }

    /// Undoes the last decision, but leaves its column marked as decided.
    fn pop(&mut self, lane: usize) -> Option<Decided> {
        let last = self.lanes[lane].trail.pop()?;
        if last.decision != Decision::RuledOut {
            self.lanes[lane].chosen.pop();
            self.meet(lane, last.column, Shift::Undo);
        }
        Some(last)
    }

    /// The open check with the fewest undecided columns, and of those the most demanding one.
    fn tightest_check(&mut self, lane: usize) -> Option<u32> {
        let state = &self.lanes[lane];
        let mut best = u64::MAX;
        for &column in &state.chosen {
            let rows = &self.matrix.columns()[column as usize];
            for &row in rows {
                let ease = (i16::MAX - self.bound.demand(lane, row)) as u64;
                let undecided = u64::from(state.undecided[row as usize]);
                // One number orders by all three, and its low 16 bits give the row back.
                let key = (undecided << 32) | (ease << 16) | u64::from(row);
                let is_open = self.bound.is_open(lane, row);
                best = best.min(if is_open { key } else { u64::MAX });
            }
            self.steps += 2 * rows.len() as u64;
        }
        (best != u64::MAX).then_some(u32::from(best as u16))
    }

    /// Chooses the most promising undecided column of `row`, if it has one.
    fn try_next(&mut self, lane: usize, row: u32) -> bool {
        let state = &self.lanes[lane];
        if state.undecided[row as usize] == 0 {
            return false;
        }
        let columns = &self.matrix.rows()[row as usize];
        let keys = columns.iter().map(|&column| {
            let cost = self.bound.reduced_cost(lane, column);
            let decided = state.decided[column as usize];
            let cost = if decided { i16::MAX } else { cost };
            // One number orders by both, and its low 16 bits give the column back.
            (i32::from(cost) << 16) | column as i32
        });
        let best = keys.fold(i32::MAX, i32::min);
        self.steps += 2 * columns.len() as u64;
        self.push(lane, u32::from(best as u16), Decision::Trying(row));
        true
    }

    /// Takes up the node that the trail describes. Says whether there is anything beneath it.
    /// A stopping set has nothing beneath it, and is listed if it is minimal.
    fn arrive(&mut self, lane: usize) -> bool {
        let chosen = &self.lanes[lane].chosen;
        if self.lanes[lane].open_checks == 0 {
            let weight = |&column: &u32| self.matrix.columns()[column as usize].len();
            let edges: usize = chosen.iter().map(weight).sum();
            self.steps += (500 + edges * (20 + 2 * chosen.len())) as u64;
            if is_minimal(self.matrix, chosen) {
                self.found.push(chosen.clone());
            }
            return false;
        }
        let room = (self.scope.max_size - chosen.len()) as i32 * i32::from(UNIT);
        self.allowance[lane] = room.min(self.scope.ceiling);
        self.sweeps[lane] = 0;
        room > 0
    }

    /// Moves on to the lane's next node, or leaves it idle with an empty trail.
    fn backtrack(&mut self, lane: usize) {
        while let Some(Decided { column, decision }) = self.pop(lane) {
            if let Decision::Trying(row) = decision {
                self.lanes[lane].trail.push(Decided {
                    column,
                    decision: Decision::RuledOut,
                });
                if self.try_next(lane, row) && self.arrive(lane) {
                    self.busy |= 1 << lane;
                    return;
                }
            } else {
                self.mark(lane, column, Shift::Undo);
            }
        }
        self.busy &= !(1 << lane);
    }

    /// Leaves exactly the first `count` roots ruled out in an idle lane.
    fn rule_out_roots(&mut self, lane: usize, count: usize) {
        let before = std::mem::replace(&mut self.lanes[lane].roots_ruled_out, count);
        let change = if count > before {
            Shift::Make
        } else {
            Shift::Undo
        };
        for &root in &self.scope.roots[before.min(count)..before.max(count)] {
            self.mark(lane, root, change);
        }
    }

    /// Sets an idle lane to `task`. It stays idle if there is nothing beneath that.
    fn start(&mut self, lane: usize, task: Task) {
        self.rule_out_roots(lane, task.root);
        self.push(lane, self.scope.roots[task.root], Decision::Fixed);
        let exists = task.ways().all(|way| self.split(lane, way));
        if exists && self.arrive(lane) {
            self.busy |= 1 << lane;
        } else {
            self.backtrack(lane);
        }
    }

    /// Narrows the node to one of [`SPLIT_WAYS`] that share its subtree, and says whether that one
    /// exists. It must not look at the bound: all tasks have to split the same node alike.
    fn split(&mut self, lane: usize, way: usize) -> bool {
        let state = &self.lanes[lane];
        let rows = state
            .chosen
            .iter()
            .flat_map(|&column| &self.matrix.columns()[column as usize]);
        let open = rows.filter(|&&row| self.bound.is_open(lane, row));
        let Some(&row) = open.min_by_key(|&&row| state.undecided[row as usize]) else {
            return way == 0;
        };
        let options = self.matrix.rows()[row as usize].iter().copied();
        let options = options.filter(|&column| !state.decided[column as usize]);
        let options: Vec<u32> = options.take(way + 1).collect();
        let Some(&column) = options.get(way) else {
            return false;
        };
        for &earlier in &options[..way] {
            self.push(lane, earlier, Decision::RuledOut);
        }
        // The last way stands for all the options that are left.
        if way < SPLIT_WAYS - 1 {
            self.push(lane, column, Decision::Fixed);
        }
        true
    }

    /// Gives the idle lane `thief` the untried branches nearest to a root, if there are any.
    fn take_over(&mut self, thief: usize) -> bool {
        let is_trying = |decided: &Decided| matches!(decided.decision, Decision::Trying(_));
        let offers = set_bits(self.busy).filter_map(|lane| {
            let depth = self.lanes[lane].trail.iter().position(is_trying)?;
            Some((depth, lane))
        });
        let Some((depth, victim)) = offers.min() else {
            return false;
        };
        self.rule_out_roots(thief, self.lanes[victim].roots_ruled_out);
        for index in 0..=depth {
            let Decided { column, decision } = self.lanes[victim].trail[index];
            self.push(thief, column, decision);
        }
        // The victim keeps the branch that it is in, and the thief moves on to the next.
        self.lanes[victim].trail[depth].decision = Decision::Fixed;
        self.backtrack(thief);
        true
    }
}
