//! Putting, getting and listing the blocks of a running cluster.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::block::BlockInfo;
use super::connection::Connection;
use super::error::{Error, ErrorKind};
use super::verifier::Verifier;
use crate::base::byte_range::ByteRange;
use crate::base::{Commitment, Height, Role};
use crate::chain::listing::{Lister, MAX_PAGE_BLOCKS};
use crate::cluster::folder::Cluster;
use crate::coding::Verdict;
use crate::gateway::{RemoteGateway, Wait, Wanted};
use crate::protocol::Deployments;
use crate::protocol::chain_rules::BlockState;
use crate::report::get::explain_got;
use crate::store::files::FileError;
use crate::transport::{Connector, offload};

/// The chain's word that it has committed a block.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The block's name.
    pub commitment: Commitment,
    /// Where its certificate stands in the chain's log.
    pub height: u64,
    /// That certificate, encoded, which [`Verifier::certificate`] checks.
    pub certificate: Bytes,
}

/// A running cluster, reached through its client service. Only the chain is trusted: what the
/// service answers is checked against it. Calls need a Tokio runtime, and may run concurrently.
pub struct Oracle {
    gateway: RemoteGateway,
    deployments: Deployments,
}

impl fmt::Debug for Oracle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Oracle").finish_non_exhaustive()
    }
}

impl Oracle {
    /// Reads the folder that `cito init` wrote. Connections are made when they are first needed,
    /// and later epochs are learned from the chain.
    pub async fn open(cluster: impl AsRef<Path>) -> Result<Self, Error> {
        let folder = cluster.as_ref().to_owned();
        let read_files = move || {
            let cluster = Cluster::open(&folder)?;
            let connector = cluster.connector(&Role::Gateway.keys(&folder))?;
            Ok::<_, FileError>((connector, cluster.deployments))
        };
        let (connector, deployments) = offload(read_files).await.map_err(Error::bad_input)?;
        Self::over(&connector, deployments)
    }

    /// The same with no folder.
    pub async fn connect(connection: Connection) -> Result<Self, Error> {
        let (connector, deployments) = offload(move || connection.open()).await?;
        Self::over(&connector, deployments)
    }

    fn over(connector: &Arc<Connector>, deployments: Deployments) -> Result<Self, Error> {
        let gateway = RemoteGateway::connect(connector, &deployments);
        Ok(Self {
            gateway: gateway.map_err(Error::of_call)?,
            deployments,
        })
    }

    /// Disperses a block, and returns its commitment as soon as the chain has recorded it. The
    /// service goes on sending to the nodes that are behind.
    pub async fn put(&self, block: impl Into<Bytes>) -> Result<Commitment, Error> {
        Ok(self.put_with_receipt(block).await?.commitment)
    }

    /// The same, with the height and the certificate.
    pub async fn put_with_receipt(&self, block: impl Into<Bytes>) -> Result<Receipt, Error> {
        let putting = self.gateway.put(block.into(), Wait::ForCommit);
        let receipt = putting.await.map_err(Error::of_call)?;
        let failed = |why| Error::new(ErrorKind::NotCommitted, format!("not committed: {why}"));
        let committed = receipt.committed.map_err(failed)?;
        Ok(Receipt {
            commitment: receipt.commitment,
            height: committed.height.number(),
            certificate: committed.certificate.encode().into(),
        })
    }

    /// The receipt of a block that anyone has put.
    pub async fn receipt(&self, commitment: Commitment) -> Result<Receipt, Error> {
        let found = self.gateway.chain().record(commitment).await;
        let (record, _) = found.map_err(Error::of_call)?;
        Ok(Receipt {
            commitment,
            height: record.height.number(),
            certificate: record.certificate.encode().into(),
        })
    }

    /// Retrieves a block, verified against the chain.
    pub async fn get(&self, commitment: Commitment) -> Result<Bytes, Error> {
        self.retrieve(commitment, None).await
    }

    /// Retrieves some `bytes` of a block, verified against the chain. A range stops at the block's
    /// end. One that has none of its bytes, an empty one too, is [`ErrorKind::BadInput`].
    pub async fn get_range(
        &self,
        commitment: Commitment,
        bytes: impl RangeBounds<usize>,
    ) -> Result<Bytes, Error> {
        let range = byte_range(bytes).ok_or_else(|| Error::bad_input("the range is empty"))?;
        self.retrieve(commitment, Some(range)).await
    }

    async fn retrieve(
        &self,
        commitment: Commitment,
        range: Option<ByteRange>,
    ) -> Result<Bytes, Error> {
        let details = false;
        let getting = self.gateway.get_with(commitment, Wanted { range, details });
        let got = getting.await.map_err(Error::of_call)?;
        let (kind, proof) = match &got.verdict {
            Verdict::Block(bytes) => return Ok(bytes.clone()),
            Verdict::Stalled(_) => (ErrorKind::Stalled, None),
            Verdict::IncorrectCoding(proof) => {
                (ErrorKind::IncorrectCoding, Some(proof.encode().into()))
            }
        };
        Err(Error::new(kind, explain_got(&got).unwrap_or_default()).with_proof(proof))
    }

    fn lister(&self) -> Lister<'_> {
        Lister {
            chain: self.gateway.chain(),
            deployments: &self.deployments,
        }
    }

    /// The height of the last entry in the chain's log, or 0. A chain that has just started is
    /// [unavailable](ErrorKind::Unavailable) until it knows that it has lost no entry.
    pub async fn height(&self) -> Result<u64, Error> {
        let status = self.gateway.chain().status().await;
        let height = status.and_then(|status| status.checked_height());
        Ok(height.map_err(Error::of_call)?.number())
    }

    /// The first `limit` blocks above a height, ascending, and at most 100,000. Start `after` 0, and
    /// go on after the last block's height. There are none only at the log's end.
    pub async fn list(&self, after: u64, limit: usize) -> Result<Vec<BlockInfo>, Error> {
        if !(1..=MAX_PAGE_BLOCKS).contains(&limit) {
            let reason = format!("a page has 1 to {MAX_PAGE_BLOCKS} blocks, not {limit}");
            return Err(Error::bad_input(reason));
        }
        let [after, no_end] = [after, u64::MAX].map(Height::new);
        let page = self.lister().first(after, no_end, limit).await;
        let blocks = page.map_err(Error::of_call)?.blocks;
        Ok(blocks.into_iter().map(BlockInfo::of).collect())
    }

    /// What the chain holds of a block. `None` if it does not know the commitment.
    pub async fn info(&self, commitment: Commitment) -> Result<Option<BlockInfo>, Error> {
        let lookup = self.gateway.chain().lookup(commitment).await;
        let lookup = lookup.map_err(Error::of_call)?;
        let describe = |record| self.lister().describe(record, lookup.now);
        let listed = lookup.record.as_ref().map(describe).transpose();
        Ok(listed.map_err(Error::of_call)?.map(BlockInfo::of))
    }

    /// What has become of a block, by the chain's word. No node is asked.
    pub async fn state(&self, commitment: Commitment) -> Result<BlockState, Error> {
        let info = self.info(commitment).await?;
        Ok(info.map_or(BlockState::Unknown, |info| info.state))
    }

    /// A verifier that knows each epoch that this oracle has learned of, or will.
    pub fn verifier(&self) -> Verifier {
        Verifier(self.deployments.clone())
    }
}

/// `None` for an empty range.
fn byte_range(bytes: impl RangeBounds<usize>) -> Option<ByteRange> {
    let first = match bytes.start_bound() {
        Bound::Included(&first) => first as u64,
        Bound::Excluded(&before) => (before as u64).checked_add(1)?,
        Bound::Unbounded => 0,
    };
    let last = match bytes.end_bound() {
        Bound::Included(&last) => last as u64,
        Bound::Excluded(&end) => (end as u64).checked_sub(1)?,
        Bound::Unbounded => u64::MAX,
    };
    (first <= last).then_some(ByteRange::Between { first, last })
}
