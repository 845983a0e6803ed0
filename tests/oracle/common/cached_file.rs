//! One file of a faulty disk: what the system's cache shows of it, and what would survive a crash.

use std::ops::Range;

use bytes::Bytes;
use cito::internal::base::Sampler;

/// One change of a file.
#[derive(Clone)]
pub enum Edit {
    Write(usize, Bytes),
    Truncate(usize),
    Punch(Range<usize>),
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write(offset, bytes) => {
                let end = offset + bytes.len();
                file.resize(file.len().max(end), 0);
                file[*offset..end].copy_from_slice(bytes);
            }
            Self::Truncate(length) => file.resize(*length, 0),
            Self::Punch(span) => {
                let length = file.len();
                file[span.start.min(length)..span.end.min(length)].fill(0);
            }
        }
    }

    fn covers(&self, at: usize) -> bool {
        match self {
            Self::Write(offset, bytes) => (*offset..offset + bytes.len()).contains(&at),
            Self::Truncate(length) => at >= *length,
            Self::Punch(span) => span.contains(&at),
        }
    }

    /// What reaches the disk of it in a power cut: all, nothing, or one end of a write.
    fn tear(self, sampler: &mut Sampler) -> Option<Self> {
        match (sampler.below(4), self) {
            (0, _) => None,
            (1, Self::Write(offset, bytes)) => {
                let kept = sampler.below(bytes.len() + 1);
                Some(Self::Write(offset, bytes.slice(..kept)))
            }
            (2, Self::Write(offset, bytes)) => {
                let lost = sampler.below(bytes.len() + 1);
                Some(Self::Write(offset + lost, bytes.slice(lost..)))
            }
            (_, whole) => Some(whole),
        }
    }
}

/// A file, which starts empty.
#[derive(Clone, Default)]
pub struct CachedFile {
    cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced: Vec<Edit>,
    /// The offsets of flipped bits that have not been written over.
    flips: Vec<usize>,
}

impl CachedFile {
    /// What a read gives.
    pub fn bytes(&self) -> &[u8] {
        &self.cached
    }

    pub fn edit(&mut self, edit: Edit) {
        edit.apply(&mut self.cached);
        self.flips.retain(|&at| !edit.covers(at));
        self.unsynced.push(edit);
    }

    /// The writes of a sync that fails are gone, but for the length that they added.
    pub fn sync(&mut self, succeeds: bool) {
        if !succeeds {
            self.unsynced
                .retain(|edit| !matches!(edit, Edit::Write(..)));
            let length = self.cached.len();
            self.cached.clone_from(&self.durable);
            for edit in &self.unsynced {
                edit.apply(&mut self.cached);
            }
            self.cached.resize(length, 0);
            return;
        }
        for edit in self.unsynced.drain(..) {
            edit.apply(&mut self.durable);
        }
    }

    /// Returns whether it now reads otherwise than before.
    pub fn cut_power(&mut self, sampler: &mut Sampler) -> bool {
        let edits = self.unsynced.drain(..);
        for edit in edits.filter_map(|edit| edit.tear(sampler)) {
            edit.apply(&mut self.durable);
        }
        std::mem::replace(&mut self.cached, self.durable.clone()) != self.durable
    }

    /// Flips one bit, unless it is empty.
    pub fn flip(&mut self, sampler: &mut Sampler) -> bool {
        if self.cached.is_empty() {
            return false;
        }
        let at = sampler.below(self.cached.len());
        let bit = 1 << sampler.below(8);
        self.cached[at] ^= bit;
        if let Some(byte) = self.durable.get_mut(at) {
            *byte ^= bit;
        }
        self.flips.push(at);
        true
    }

    pub fn is_flipped(&self) -> bool {
        !self.flips.is_empty()
    }
}
