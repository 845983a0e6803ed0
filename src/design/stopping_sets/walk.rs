//! Depth-first branch and bound, on 32 branches at once.
//!
//! A node has some columns chosen and some ruled out. A minimal stopping set that holds the chosen
//! ones must hold another column of each open check, so the node's children try each undecided
//! column of one open check, ruling it out for the children after it. Every lane of the [`Bound`]
//! walks its own subtree, and a lane that runs dry takes over a branch from another.

use super::bound::{Bound, UNIT};
use super::search::{SPLIT_WAYS, Search, SearchError, Task};
use super::vector::{Instructions, LANES};
use super::{MAX_SETS, is_minimal};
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

#[derive(Clone)]
struct Lane {
    /// So many of the search's roots are ruled out, beneath the trail.
    roots_ruled_out: usize,
    trail: Vec<(u32, Decision)>,
    chosen: Vec<u32>,
    decided: Vec<bool>,
    /// For each check, how many of its columns are undecided.
    undecided: Vec<u32>,
    open_checks: i32,
}

pub struct Walk<'a> {
    search: &'a Search<'a>,
    matrix: &'a Matrix,
    bound: Bound<'a>,
    lanes: Vec<Lane>,
    /// For each lane: the highest bound that lets its node live, its bound after the sweep before,
    /// and how many sweeps the node has had.
    allowance: [i32; LANES],
    previous: [i32; LANES],
    sweeps: [i32; LANES],
    /// A bit for each lane that has a node.
    busy: u32,
    steps: u64,
    found: Vec<Vec<u32>>,
}

fn set_bits(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

impl<'a> Walk<'a> {
    pub fn new(search: &'a Search<'a>, instructions: Instructions) -> Self {
        let matrix = search.matrix;
        let lane = Lane {
            roots_ruled_out: 0,
            trail: Vec::new(),
            chosen: Vec::new(),
            decided: vec![false; matrix.columns().len()],
            undecided: matrix.rows().iter().map(|row| row.len() as u32).collect(),
            open_checks: 0,
        };
        Self {
            search,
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
        let rows = self.matrix.rows();
        let sweep_steps =
            self.lanes[0].decided.len() + rows.iter().map(|row| row.len() + 4).sum::<usize>();
        loop {
            for lane in set_bits(!self.busy) {
                while self.busy >> lane & 1 == 0 {
                    if self.steps > most_steps {
                        return Err(SearchError::OutOfSteps);
                    }
                    match tasks.next() {
                        Some(task) => self.start(lane, task),
                        None if self.take_over(lane) => {}
                        None => break,
                    }
                }
            }
            if self.found.len() > MAX_SETS {
                return Err(SearchError::TooManySets);
            } else if self.busy == 0 {
                return Ok(self.found);
            } else if self.steps > most_steps {
                return Err(SearchError::OutOfSteps);
            }
            self.steps += sweep_steps as u64;
            self.step();
        }
    }

    fn step(&mut self) {
        let bounds = self.bound.sweep();
        let (mut pruned, mut stalled) = (0, 0);
        for lane in 0..LANES {
            let bound = i32::from(bounds.0[lane]);
            let slack = self.allowance[lane] - bound;
            let slow = slack >= PATIENCE * (bound - self.previous[lane]);
            self.previous[lane] = bound;
            self.sweeps[lane] = (self.sweeps[lane] + 1).min(MOST_SWEEPS);
            let sweeps = self.sweeps[lane];
            pruned |= u32::from(slack < 0) << lane;
            stalled |= u32::from((sweeps > 1) & slow | (sweeps == MOST_SWEEPS)) << lane;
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

    fn mark(&mut self, lane: usize, column: u32, change: i16) {
        let state = &mut self.lanes[lane];
        state.decided[column as usize] = change > 0;
        self.bound.decide(lane, column, change);
        let rows = &self.matrix.columns()[column as usize];
        for &row in rows {
            let undecided = &mut state.undecided[row as usize];
            *undecided = undecided.wrapping_add_signed(-i32::from(change));
        }
        self.steps += 8 + 2 * rows.len() as u64;
    }

    fn meet(&mut self, lane: usize, column: u32, change: i16) {
        let rows = self.matrix.columns()[column as usize].iter();
        let opened: i32 = rows.map(|&row| self.bound.meet(lane, row, change)).sum();
        self.lanes[lane].open_checks += opened;
    }

    fn push(&mut self, lane: usize, column: u32, decision: Decision) {
        self.lanes[lane].trail.push((column, decision));
        self.mark(lane, column, 1);
        if decision != Decision::RuledOut {
            self.lanes[lane].chosen.push(column);
            self.meet(lane, column, 1);
        }
    }

    /// Undoes the last decision, but leaves its column marked as decided.
    fn pop(&mut self, lane: usize) -> Option<(u32, Decision)> {
        let (column, decision) = self.lanes[lane].trail.pop()?;
        if decision != Decision::RuledOut {
            self.lanes[lane].chosen.pop();
            self.meet(lane, column, -1);
        }
        Some((column, decision))
    }

    /// The open check with the fewest undecided columns, and of those the most demanding one.
    fn tightest_check(&mut self, lane: usize) -> Option<u32> {
        let state = &self.lanes[lane];
        let mut best = u64::MAX;
        for &column in &state.chosen {
            let rows = &self.matrix.columns()[column as usize];
            for &row in rows {
                let ease = (i16::MAX - self.bound.demand(lane, row)) as u64;
                let key =
                    u64::from(state.undecided[row as usize]) << 32 | ease << 16 | u64::from(row);
                best = best.min(if self.bound.is_open(lane, row) {
                    key
                } else {
                    u64::MAX
                });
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
            let cost = if state.decided[column as usize] {
                i16::MAX
            } else {
                cost
            };
            i32::from(cost) << 16 | column as i32
        });
        let best = keys.fold(i32::MAX, i32::min);
        self.steps += 2 * columns.len() as u64;
        self.push(lane, u32::from(best as u16), Decision::Trying(row));
        true
    }

    /// Takes up the node that the trail describes. Says whether there is anything beneath it.
    fn arrive(&mut self, lane: usize) -> bool {
        let chosen = &self.lanes[lane].chosen;
        if self.lanes[lane].open_checks == 0 {
            let edges: usize = chosen
                .iter()
                .map(|&c| self.matrix.columns()[c as usize].len())
                .sum();
            self.steps += (500 + edges * (20 + 2 * chosen.len())) as u64;
            if is_minimal(self.matrix, chosen) {
                self.found.push(chosen.clone());
            }
            return false;
        }
        let room = (self.search.max_size - chosen.len()) as i32 * i32::from(UNIT);
        self.allowance[lane] = room.min(self.search.ceiling);
        self.sweeps[lane] = 0;
        room > 0
    }

    /// Moves on to the lane's next node, or leaves it idle with an empty trail.
    fn backtrack(&mut self, lane: usize) {
        while let Some((column, decision)) = self.pop(lane) {
            if let Decision::Trying(row) = decision {
                self.lanes[lane].trail.push((column, Decision::RuledOut));
                if self.try_next(lane, row) && self.arrive(lane) {
                    self.busy |= 1 << lane;
                    return;
                }
            } else {
                self.mark(lane, column, -1);
            }
        }
        self.busy &= !(1 << lane);
    }

    fn rule_out_roots(&mut self, lane: usize, count: usize) {
        let before = std::mem::replace(&mut self.lanes[lane].roots_ruled_out, count);
        for &root in &self.search.roots[before.min(count)..before.max(count)] {
            self.mark(lane, root, if count > before { 1 } else { -1 });
        }
    }

    fn start(&mut self, lane: usize, task: Task) {
        self.rule_out_roots(lane, task.root);
        self.push(lane, self.search.roots[task.root], Decision::Fixed);
        if task.ways().all(|way| self.split(lane, way)) && self.arrive(lane) {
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
        let Some((&column, before)) = options.split_last().filter(|_| options.len() > way) else {
            return false;
        };
        before
            .iter()
            .for_each(|&column| self.push(lane, column, Decision::RuledOut));
        // The last way stands for all the options that are left.
        if way < SPLIT_WAYS - 1 {
            self.push(lane, column, Decision::Fixed);
        }
        true
    }

    /// Gives the idle lane `thief` the untried branches nearest to a root, if there are any.
    fn take_over(&mut self, thief: usize) -> bool {
        let offers = set_bits(self.busy).filter_map(|lane| {
            let mut trail = self.lanes[lane].trail.iter();
            Some((
                trail.position(|step| matches!(step.1, Decision::Trying(_)))?,
                lane,
            ))
        });
        let Some((at, victim)) = offers.min() else {
            return false;
        };
        self.rule_out_roots(thief, self.lanes[victim].roots_ruled_out);
        for index in 0..=at {
            let (column, decision) = self.lanes[victim].trail[index];
            self.push(thief, column, decision);
        }
        self.lanes[victim].trail[at].1 = Decision::Fixed;
        self.backtrack(thief);
        true
    }
}
