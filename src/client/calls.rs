//! When each node was called in a dispersal or a retrieval, for timelines.

use std::ops::Range;
use std::time::Duration;

use crate::base::{ByNode, NodeId};

/// For each node, from the start of its first call to the end of its last. Times count from the
/// start of the dispersal or the retrieval.
#[derive(Debug, Clone, Default)]
pub struct CallTimes(ByNode<Option<(Duration, Option<Duration>)>>);

impl CallTimes {
    /// For `nodes` nodes, of which none has been called.
    pub(super) fn new(nodes: usize) -> Self {
        Self(ByNode::filled(nodes, None))
    }

    /// Notes that a call to `node` begins.
    pub(super) fn open(&mut self, node: NodeId, now: Duration) {
        let first = self.0[node].map_or(now, |(first, _)| first);
        self.0[node] = Some((first, None));
    }

    /// Notes that it has ended, or was cut off.
    pub(super) fn close(&mut self, node: NodeId, now: Duration) {
        if let Some((_, end)) = &mut self.0[node] {
            end.get_or_insert(now);
        }
    }

    /// The times of `nodes` nodes, where each has the calls of all that `number_of` gives it.
    pub(super) fn merged(
        &self,
        nodes: usize,
        number_of: impl Fn(NodeId) -> Option<NodeId>,
    ) -> Self {
        let mut merged = Self::new(nodes);
        for (source, &times) in self.0.iter() {
            if let (Some(node), Some((start, end))) = (number_of(source), times) {
                let (first, last) = merged.0[node].unwrap_or((start, end));
                merged.0[node] = Some((first.min(start), last.zip(end).map(|(a, b)| a.max(b))));
            }
        }
        merged
    }

    /// A node's time, moved to a clock on which the whole took `whole`. A call that was never
    /// closed lasted to the end of that.
    pub fn of(&self, node: NodeId, whole: &Range<Duration>) -> Option<Range<Duration>> {
        let (start, end) = (*self.0.get(node)?)?;
        Some(whole.start + start..end.map_or(whole.end, |end| whole.start + end))
    }
}
