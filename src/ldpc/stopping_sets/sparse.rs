//! Branch and bound on adjacency lists, for a matrix of any size.

use super::{Matrix, is_minimal};

/// Every whole number up to 16 divides it, so shares of a column are exact up to that weight.
const WHOLE_COLUMN: u64 = 720_720;

struct Search<'a> {
    matrix: &'a Matrix,
    max_size: usize,
    steps_left: u64,
    chosen: Vec<u32>,
    /// Columns that are chosen or ruled out.
    decided: Vec<bool>,
    /// For each check, how many chosen columns it meets. It is open while that is one.
    meetings: Vec<u32>,
    /// For each column, how many open checks it meets.
    gain: Vec<u32>,
    found: Vec<Vec<u32>>,
}

pub fn search(matrix: &Matrix, max_size: usize, steps: u64) -> Option<Vec<Vec<u32>>> {
    let columns = matrix.columns().len();
    let mut search = Search {
        matrix,
        max_size,
        steps_left: steps,
        chosen: Vec::new(),
        decided: vec![false; columns],
        meetings: vec![0; matrix.rows().len()],
        gain: vec![0; columns],
        found: Vec::new(),
    };
    if max_size > 0 {
        search.branch((0..columns as u32).collect())?;
    }
    Some(search.found)
}

impl Search<'_> {
    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(steps as u64)?;
        Some(())
    }

    fn count(&mut self, column: u32, change: i32) -> Option<()> {
        for &row in &self.matrix.columns()[column as usize] {
            let meetings = &mut self.meetings[row as usize];
            let was_open = *meetings == 1;
            *meetings = meetings.wrapping_add_signed(change);
            let opened = i32::from(*meetings == 1) - i32::from(was_open);
            let neighbours = &self.matrix.rows()[row as usize];
            for &other in neighbours {
                self.gain[other as usize] = self.gain[other as usize].wrapping_add_signed(opened);
            }
            self.spend(neighbours.len())?;
        }
        Some(())
    }

    /// Tries each option as the first of them to be in the set.
    fn branch(&mut self, options: Vec<u32>) -> Option<()> {
        for &column in &options {
            self.decided[column as usize] = true;
            self.chosen.push(column);
            self.count(column, 1)?;
            self.extend()?;
            self.count(column, -1)?;
            self.chosen.pop();
        }
        options.iter().for_each(|&column| self.decided[column as usize] = false);
        Some(())
    }

    fn extend(&mut self) -> Option<()> {
        let matrix = self.matrix;
        let free = |row: u32| {
            matrix.rows()[row as usize].iter().filter(|&&column| !self.decided[column as usize])
        };
        let mut needed = 0;
        let mut steps = 0;
        let mut tightest = None;
        let rows = self.chosen.iter().flat_map(|&column| &matrix.columns()[column as usize]);
        for &row in rows.filter(|&&row| self.meetings[row as usize] == 1) {
            steps += 2 * matrix.rows()[row as usize].len();
            let Some(best) = free(row).map(|&column| self.gain[column as usize]).max() else {
                return self.spend(steps);
            };
            needed += WHOLE_COLUMN / u64::from(best);
            let key = (best, free(row).count(), row);
            tightest = Some(tightest.map_or(key, |other| key.min(other)));
        }
        let Some((_, _, row)) = tightest else {
            if is_minimal(matrix, &self.chosen) {
                self.found.push(self.chosen.clone());
            }
            return self.spend(500 * self.chosen.len());
        };
        let options = free(row).copied().collect();
        self.spend(steps)?;
        if needed > (self.max_size - self.chosen.len()) as u64 * WHOLE_COLUMN {
            return Some(());
        }
        self.branch(options)
    }
}
