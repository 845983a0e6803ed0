//! An epoch's proposal as a stream, at both its ends. The chain and the nodes serve it alike.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::{Response, Status, Streaming};

use super::link::Link;
use super::messages::read_proposal_digest;
use super::tasks::offload;
use super::{frames, pb};
use crate::protocol::epochs::{Outline, Proposal, Register};
use crate::protocol::{CallError, Cause};

/// The messages of one proposal.
pub type Chunks = BoxStream<'static, Result<pb::Chunk, Status>>;

/// `bytes` as messages, which are slices of them.
pub fn chunks(bytes: Bytes) -> impl Iterator<Item = pb::Chunk> {
    frames::pieces(bytes).map(|data| pb::Chunk { data })
}

/// Answers a request for one of the proposals of `register`. They are in memory anyway, so a caller
/// that hangs holds no room.
pub fn serve(register: &Register, request: &pb::ProposalRequest) -> Result<Chunks, CallError> {
    let found = register.proposal(read_proposal_digest(&request.proposal)?);
    let found = found.ok_or_else(|| Cause::NotFound.because("no epoch has that proposal"))?;
    Ok(stream::iter(chunks(found.encoded().clone()).map(Ok)).boxed())
}

/// The register of `outline`. The proposals that `known` lacks are fetched over `link` with `ask`.
pub async fn complete<F>(
    outline: Outline,
    known: &Register,
    link: &Link,
    ask: impl Fn(pb::ProposalRequest) -> F,
) -> Result<Register, CallError>
where
    F: Future<Output = Result<Response<Streaming<pb::Chunk>>, Status>>,
{
    let unfit = |reason: String| Cause::BadAnswer.because(reason);
    let mut proposals = Vec::new();
    for row in outline.rows() {
        let same = known.proposal(row.proposal);
        if let Some(same) = same.filter(|it| it.encoded().len() == row.bytes) {
            proposals.push(same.clone());
            continue;
        }
        let proposal = Bytes::copy_from_slice(row.proposal.as_bytes());
        let fetching = async {
            let chunks = ask(pb::ProposalRequest { proposal }).await?.into_inner();
            frames::join(chunks.map_ok(|chunk| chunk.data), row.bytes).await
        };
        let encoded = link.transfer(row.bytes, fetching).await;
        let encoded = encoded.map_err(CallError::in_answer)?;
        let decoded = offload(move || Proposal::decode(encoded)).await;
        let refused = |error| unfit(format!("a proposal that it sent is refused: {error}"));
        proposals.push(Arc::new(decoded.map_err(refused)?));
    }
    let register = Register::new(known.first().clone(), outline, proposals);
    register.map_err(|error| unfit(error.to_string()))
}
