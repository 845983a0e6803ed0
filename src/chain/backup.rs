//! Reading the running chain for a backup. Its log only grows, so all up to one head stands still.

use std::sync::Arc;

use bytes::Bytes;

use super::state::State;
use crate::base::{Height, Time};
use crate::protocol::pages::{Fact, Mark};
use crate::store::StoreError;
use crate::store::backup::{DATA_BYTES, Part, Source};
use crate::store::log::Tip;

/// One backup of the chain: each page, and after it the proofs of its convictions.
pub(super) struct ChainSource {
    state: Arc<State>,
    tip: Tip,
    wall: Time,
    sent: Mark,
    /// The convictions of the last page whose proofs have not been begun.
    convictions: Vec<Height>,
    /// What is left of the proof that has.
    proof: Bytes,
}

impl ChainSource {
    /// A backup up to where the log stands now.
    pub fn new(state: Arc<State>) -> Result<Self, StoreError> {
        Ok(Self {
            tip: state.note_read(state.log.tip())?,
            wall: state.log.wall()?.unwrap_or(Time::START),
            sent: Mark::start(),
            convictions: Vec::new(),
            proof: Bytes::new(),
            state,
        })
    }
}

impl Source for ChainSource {
    fn next_part(&mut self) -> Result<Part, StoreError> {
        if !self.proof.is_empty() {
            let length = self.proof.len().min(DATA_BYTES as usize);
            return Ok(Part::Data(self.proof.split_to(length)));
        }
        if let Some(height) = self.convictions.pop() {
            // The chain may itself have lost the proof.
            let Some(proof) = self.state.note_read(self.state.log.entry(height))? else {
                return Ok(Part::Pause);
            };
            self.proof = proof;
            return Ok(Part::Proof(self.proof.len() as u64));
        }
        let page = self.state.page(self.sent, self.tip.mark.height, self.tip)?;
        if page.entries().is_empty() {
            return Ok(Part::End {
                head: Some(*page.head()),
                wall: self.wall,
            });
        }
        let entries = page.entries().iter();
        let convictions = entries.filter(|entry| matches!(entry.fact, Fact::Convicted(_)));
        self.convictions = convictions.map(|entry| entry.height).collect();
        self.sent = page.end();
        Ok(Part::Page(page.encode().into()))
    }
}
