//! The bound on puts that have been answered, and still send to the nodes that are behind.

use std::collections::VecDeque;
use std::sync::Mutex;

use tokio_util::sync::CancellationToken;

use crate::base::sync::lock;

/// The puts that linger. The oldest is cut short to make room, so nodes that hang delay no put.
/// A node that misses its share that way rebuilds it.
pub(super) struct Lingering {
    most: usize,
    most_bytes: usize,
    /// The bytes that each holds, and what ends it. Oldest first.
    puts: Mutex<VecDeque<(usize, CancellationToken)>>,
}

impl Lingering {
    /// For `most` puts that hold `most_bytes` together, or any one alone.
    pub fn new(most: usize, most_bytes: usize) -> Self {
        Self {
            most,
            most_bytes,
            puts: Mutex::default(),
        }
    }

    /// Adds a put that holds `bytes` until `end` is cancelled, which it does itself when it is done.
    pub fn add(&self, bytes: usize, end: CancellationToken) {
        let mut puts = lock(&self.puts);
        puts.retain(|(_, end)| !end.is_cancelled());
        let mut held = bytes + puts.iter().map(|(bytes, _)| bytes).sum::<usize>();
        while (puts.len() >= self.most || held > self.most_bytes)
            && let Some((bytes, oldest)) = puts.pop_front()
        {
            oldest.cancel();
            held -= bytes;
        }
        puts.push_back((bytes, end));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_puts_are_cut_short_at_either_limit() {
        let lingering = Lingering::new(3, 100);
        let ends: Vec<_> = (0..6).map(|_| CancellationToken::new()).collect();
        let ended = || Vec::from_iter(ends.iter().map(CancellationToken::is_cancelled));
        for end in &ends[..4] {
            lingering.add(10, end.clone());
        }
        assert_eq!(ended(), [true, false, false, false, false, false]);
        lingering.add(90, ends[4].clone());
        assert_eq!(ended(), [true, true, true, false, false, false]);
        lingering.add(500, ends[5].clone());
        assert_eq!(ended(), [true, true, true, true, true, false]);
    }
}
