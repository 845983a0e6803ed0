//! Short cycles of a Tanner graph, and how isolated they are.

use std::collections::VecDeque;

use crate::ldpc::Matrix;

/// The longest cycles that [`of_length`] lists.
pub const MAX_CYCLE_LENGTH: usize = 32;

/// The EMD of a set of columns, given the check at the end of each of their edges: how many checks
/// meet the set exactly once. A stopping set is a set of EMD 0.
pub fn extrinsic_message_degree(edges: impl IntoIterator<Item = u32>) -> usize {
    let mut checks: Vec<u32> = edges.into_iter().collect();
    checks.sort_unstable();
    checks
        .chunk_by(|a, b| a == b)
        .filter(|run| run.len() == 1)
        .count()
}

/// The length of the shortest cycle, if there is one.
pub fn girth(matrix: &Matrix) -> Option<usize> {
    let mut graph = Core::new(matrix);
    let mut distance = vec![usize::MAX; graph.degree.len()];
    let mut shortest = usize::MAX;
    for origin in 0..matrix.columns().len() {
        if shortest == 4 || graph.degree[origin] == 0 {
            continue;
        }
        distance[origin] = 0;
        let mut reached = vec![origin];
        let mut queue = VecDeque::from([origin]);
        while let Some(vertex) = queue
            .pop_front()
            .filter(|&at| 2 * distance[at] + 2 < shortest)
        {
            let onward = distance[vertex] + 1;
            for next in graph.neighbours(vertex) {
                if distance[next] == usize::MAX {
                    distance[next] = onward;
                    reached.push(next);
                    queue.push_back(next);
                } else if distance[next] == onward {
                    shortest = shortest.min(2 * onward);
                }
            }
        }
        reached
            .into_iter()
            .for_each(|vertex| distance[vertex] = usize::MAX);
        graph.remove(origin);
    }
    (shortest != usize::MAX).then_some(shortest)
}

/// The vertices that can still lie on a cycle, columns first. The others have degree 0.
struct Core<'a> {
    matrix: &'a Matrix,
    degree: Vec<usize>,
}

impl<'a> Core<'a> {
    fn new(matrix: &'a Matrix) -> Self {
        let degree = matrix
            .columns()
            .iter()
            .chain(matrix.rows())
            .map(Vec::len)
            .collect();
        let mut core = Self { matrix, degree };
        for vertex in 0..core.degree.len() {
            if core.degree[vertex] == 1 {
                core.remove(vertex);
            }
        }
        core
    }

    fn neighbours(&self, vertex: usize) -> impl Iterator<Item = usize> {
        let columns = self.matrix.columns();
        let (list, offset) = match columns.get(vertex) {
            Some(rows) => (rows, columns.len()),
            None => (&self.matrix.rows()[vertex - columns.len()], 0),
        };
        list.iter()
            .map(move |&next| next as usize + offset)
            .filter(|&next| self.degree[next] > 0)
    }

    /// Removes a vertex, and every vertex that this leaves at a dead end.
    fn remove(&mut self, vertex: usize) {
        let mut dead = vec![vertex];
        while let Some(vertex) = dead.pop() {
            self.degree[vertex] = 0;
            for next in self.neighbours(vertex).collect::<Vec<_>>() {
                self.degree[next] -= 1;
                if self.degree[next] == 1 {
                    dead.push(next);
                }
            }
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cycle {
    /// In order around the cycle, from the lowest.
    pub columns: Vec<u32>,
    pub emd: usize,
}

/// Every cycle of `length` edges. Gives up past [`MAX_CYCLE_LENGTH`], or after `steps` steps of
/// about a nanosecond. A cycle costs a thousand, which bounds the memory too.
pub fn of_length(matrix: &Matrix, length: usize, steps: u64) -> Option<Vec<Cycle>> {
    if length > MAX_CYCLE_LENGTH {
        return None;
    }
    let mut tracer = Tracer {
        matrix,
        length,
        steps,
        columns: Vec::new(),
        rows: Vec::new(),
        found: Vec::new(),
    };
    for first in (0..matrix.columns().len() as u32).filter(|_| length >= 4) {
        tracer.visit(first)?;
    }
    Some(tracer.found)
}

struct Tracer<'a> {
    matrix: &'a Matrix,
    length: usize,
    steps: u64,
    columns: Vec<u32>,
    rows: Vec<u32>,
    found: Vec<Cycle>,
}

impl Tracer<'_> {
    fn visit(&mut self, column: u32) -> Option<()> {
        let checks_of = |column: u32| &self.matrix.columns()[column as usize];
        self.columns.push(column);
        let first = self.columns[0];
        for &row in checks_of(column) {
            self.steps = self.steps.checked_sub(10)?;
            if self.rows.contains(&row) {
                continue;
            }
            if 2 * self.columns.len() < self.length {
                self.rows.push(row);
                let members = &self.matrix.rows()[row as usize];
                for &next in &members[members.partition_point(|&next| next <= first)..] {
                    self.steps = self.steps.checked_sub(5)?;
                    if !self.columns.contains(&next) {
                        self.visit(next)?;
                    }
                }
                self.rows.pop();
            } else if 2 * self.columns.len() == self.length
                // Of a cycle's two directions, the one that leaves by the lower check counts.
                && row > self.rows[0]
                && checks_of(first).binary_search(&row).is_ok()
            {
                let edges = || self.columns.iter().flat_map(|&column| checks_of(column));
                self.steps = self.steps.checked_sub(1000 + 10 * edges().count() as u64)?;
                let emd = extrinsic_message_degree(edges().copied());
                self.found.push(Cycle {
                    columns: self.columns.clone(),
                    emd,
                });
            }
        }
        self.columns.pop();
        Some(())
    }
}
