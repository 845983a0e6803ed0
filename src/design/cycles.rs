//! Short cycles of a Tanner graph, and how isolated they are.

use std::collections::VecDeque;

use crate::ldpc::Matrix;

/// The longest cycles that [`of_length`] lists.
pub const MAX_CYCLE_LENGTH: usize = 32;
/// The length of the shortest cycle that a Tanner graph can have.
const MIN_CYCLE_LENGTH: usize = 4;
const UNREACHED: usize = usize::MAX;

/// The EMD of a set of columns, given the check at the end of each of their edges: how many checks
/// meet the set exactly once. A stopping set is a set of EMD 0.
pub(super) fn extrinsic_message_degree(edges: impl IntoIterator<Item = u32>) -> usize {
    let mut checks: Vec<u32> = edges.into_iter().collect();
    checks.sort_unstable();
    checks
        .chunk_by(|a, b| a == b)
        .filter(|run| run.len() == 1)
        .count()
}

/// The length of the shortest cycle, if there is one.
pub fn girth(matrix: &Matrix) -> Option<usize> {
    let mut graph = CyclicPart::new(matrix);
    let mut distance = vec![UNREACHED; graph.degree.len()];
    let mut shortest = None;
    for origin in 0..matrix.columns().len() {
        if shortest == Some(MIN_CYCLE_LENGTH) {
            break;
        }
        if graph.degree[origin] == 0 {
            continue;
        }
        let limit = shortest.unwrap_or(usize::MAX);
        if let Some(length) = graph.cycle_near(origin, limit, &mut distance) {
            shortest = Some(length);
        }
        // No cycle through the origin is shorter than what is now known.
        graph.remove(origin);
    }
    shortest
}

/// The vertices that can still lie on a cycle, columns first. The others have degree 0.
struct CyclicPart<'a> {
    matrix: &'a Matrix,
    degree: Vec<usize>,
}

impl<'a> CyclicPart<'a> {
    fn new(matrix: &'a Matrix) -> Self {
        let degree = matrix
            .columns()
            .iter()
            .chain(matrix.rows())
            .map(Vec::len)
            .collect();
        let mut part = Self { matrix, degree };
        for vertex in 0..part.degree.len() {
            if part.degree[vertex] == 1 {
                part.remove(vertex);
            }
        }
        part
    }

    /// Searches breadth first from `origin` for two paths that meet, and returns their joint length
    /// if it is below `limit`. The graph has a cycle that is no longer, and none through `origin`
    /// is shorter. `distance` is scratch space, which is all [`UNREACHED`] before and after.
    fn cycle_near(&self, origin: usize, limit: usize, distance: &mut [usize]) -> Option<usize> {
        let mut shortest = limit;
        distance[origin] = 0;
        let mut reached = vec![origin];
        let mut queue = VecDeque::from([origin]);
        while let Some(vertex) = queue.pop_front() {
            let onward = distance[vertex] + 1;
            if 2 * onward >= shortest {
                break;
            }
            for next in self.neighbours(vertex) {
                if distance[next] == UNREACHED {
                    distance[next] = onward;
                    reached.push(next);
                    queue.push_back(next);
                } else if distance[next] == onward {
                    shortest = 2 * onward;
                }
            }
        }
        for vertex in reached {
            distance[vertex] = UNREACHED;
        }
        (shortest < limit).then_some(shortest)
    }

    /// The neighbours of `vertex` that have not been removed.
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

/// One cycle of the Tanner graph.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cycle {
    /// In order around the cycle, from the lowest.
    pub columns: Vec<u32>,
    /// Its extrinsic message degree: how many checks meet its columns exactly once.
    pub emd: usize,
}

/// Every cycle of `length` edges. Gives up past [`MAX_CYCLE_LENGTH`], or after `steps` steps of
/// about a nanosecond. A cycle costs a thousand, which bounds the memory too.
pub fn of_length(matrix: &Matrix, length: usize, steps: u64) -> Option<Vec<Cycle>> {
    if length > MAX_CYCLE_LENGTH {
        return None;
    }
    if length < MIN_CYCLE_LENGTH {
        return Some(Vec::new());
    }
    let mut tracer = Tracer {
        matrix,
        length,
        steps_left: steps,
        columns: Vec::new(),
        rows: Vec::new(),
        found: Vec::new(),
    };
    for first in 0..matrix.columns().len() as u32 {
        tracer.visit(first)?;
    }
    Some(tracer.found)
}

/// A depth-first search for cycles, which finds each from its lowest column.
struct Tracer<'a> {
    matrix: &'a Matrix,
    length: usize,
    steps_left: u64,
    /// The columns of the path so far.
    columns: Vec<u32>,
    /// The checks that join them.
    rows: Vec<u32>,
    found: Vec<Cycle>,
}

/// Each method returns `None` once the steps have run out.
impl Tracer<'_> {
    /// Finds the cycles that continue the path with `column`.
    fn visit(&mut self, column: u32) -> Option<()> {
        self.columns.push(column);
        let closed_length = 2 * self.columns.len();
        for &row in &self.matrix.columns()[column as usize] {
            self.spend(10)?;
            if self.rows.contains(&row) {
                continue;
            }
            if closed_length < self.length {
                self.pass_through(row)?;
            } else if closed_length == self.length && self.is_closed_by(row) {
                self.record()?;
            }
        }
        self.columns.pop();
        Some(())
    }

    /// Continues the path through `row`, to each new column that is higher than the path's first.
    fn pass_through(&mut self, row: u32) -> Option<()> {
        self.rows.push(row);
        let first = self.columns[0];
        let members = &self.matrix.rows()[row as usize];
        let higher = members.partition_point(|&member| member <= first);
        for &next in &members[higher..] {
            self.spend(5)?;
            if !self.columns.contains(&next) {
                self.visit(next)?;
            }
        }
        self.rows.pop();
        Some(())
    }

    /// Whether `row` leads back to the path's first column. Of a cycle's two directions, only the
    /// one that leaves by the lower check counts.
    fn is_closed_by(&self, row: u32) -> bool {
        let checks_of_first = &self.matrix.columns()[self.columns[0] as usize];
        row > self.rows[0] && checks_of_first.binary_search(&row).is_ok()
    }

    /// Lists the path as a cycle.
    fn record(&mut self) -> Option<()> {
        let columns = self.columns.clone();
        let checks = self.matrix.columns();
        let edges = columns.iter().flat_map(|&column| &checks[column as usize]);
        self.spend(1000 + 10 * edges.clone().count() as u64)?;
        let emd = extrinsic_message_degree(edges.copied());
        self.found.push(Cycle { columns, emd });
        Some(())
    }

    fn spend(&mut self, steps: u64) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(steps)?;
        Some(())
    }
}
