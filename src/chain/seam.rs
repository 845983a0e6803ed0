//! The seam between the chain and those who rely on it.

use std::sync::Arc;

use crate::base::{Commitment, Height, Time};
use crate::coding::IncorrectCodingProof;
use crate::protocol::chain_rules::{Entry, Head, Lookup, Record};
use crate::protocol::{CallError, Cause, Certificate};
use crate::transport::Meter;

/// An ordered log of certificates and proofs, with a clock.
///
/// Every call ends within a bounded time, and is harmless to repeat. A contract on a real chain may
/// stand behind this, so a caller assumes neither that heights are consecutive nor that a submit
/// is instant.
#[tonic::async_trait]
pub trait Chain: Send + Sync {
    /// The log's height and the chain's time.
    async fn head(&self) -> Result<Head, CallError>;

    /// Commits a block, and returns the height at which it stands committed. The cause is
    /// [`Cause::Deadline`] if the certificate is valid but late.
    async fn submit(&self, certificate: &Certificate) -> Result<Height, CallError>;

    /// What the log holds of a block. A record's header has this commitment, and both it and the
    /// tier fit one of the caller's deployments.
    async fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError>;

    /// Marks a block invalid, for good, and returns the height of the proof that did so.
    async fn convict(&self, proof: &IncorrectCodingProof) -> Result<Height, CallError>;

    /// The proof that marked a record's block invalid, verified. `None` if there is none.
    async fn conviction(&self, record: &Record) -> Result<Option<IncorrectCodingProof>, CallError>;

    /// The next few entries after a height, ascending. There are none only at the log's end.
    async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError>;

    /// A handle on the same chain for one put or get, whose bytes `meter` counts.
    fn metered(&self, meter: Meter) -> Result<Arc<dyn Chain>, CallError>;

    /// A block's record and the chain's time, or [`Cause::NotFound`] if it is not committed.
    async fn record(&self, commitment: Commitment) -> Result<(Record, Time), CallError> {
        let Lookup { now, record } = self.lookup(commitment).await?;
        let unknown = || {
            Cause::NotFound.because(format!(
                "the chain does not know the commitment {commitment}"
            ))
        };
        Ok((record.ok_or_else(unknown)?, now))
    }
}
