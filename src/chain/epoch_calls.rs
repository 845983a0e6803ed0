//! What the chain's RPCs about epochs and their members read and refuse.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{Stream, TryStreamExt};

use super::copies::RemoteCopy;
use super::seam::EpochStatus;
use super::state::State;
use crate::base::{NodeId, NodeName};
use crate::protocol::epochs::{
    MemberReport, Membership, Outline, Readiness, Register, SignedReport,
};
use crate::protocol::{CallError, Cause};
use crate::transport::messages::{outline_field, read_proposal_digest};
use crate::transport::{Connector, frames, offload, pb, within};

/// The answer of a chain with this status.
pub(super) fn epochs_response(status: EpochStatus) -> pb::EpochsResponse {
    pb::EpochsResponse {
        outline: outline_field(status.register.outline()),
        is_checked: status.is_checked,
        now: status.now.millis(),
        reported: status.reported.into_iter().map(NodeId::number).collect(),
    }
}

/// Reads a report. Its signature is not checked.
pub(super) fn read_report(request: &pb::ReportRequest) -> Result<SignedReport, CallError> {
    let signature = request.signature[..].try_into();
    Ok(SignedReport {
        report: MemberReport {
            proposal: read_proposal_digest(&request.proposal)?,
            node: NodeId::new(request.node),
            readiness: match request.is_holding {
                true => Readiness::Holding,
                false => Readiness::Up,
            },
        },
        signature: signature.map_err(|_| Cause::Invalid.because("a signature has 48 bytes"))?,
    })
}

/// Refuses a report whose node does not answer at its own address. It needs only outgoing calls to
/// report, and a committee that nobody can reach would otherwise take the blocks over.
pub(super) async fn check_reach(
    state: &State,
    connector: &Connector,
    signed: SignedReport,
) -> Result<(), CallError> {
    let register = state.deployments.register();
    let epoch = register.newest();
    // Only a member can have the chain dial.
    offload(move || signed.check(&register)).await?;
    let copy = RemoteCopy::new(&connector.to(&epoch), &epoch.deployment, signed.report.node)?;
    let shown = within(state.timing.call(0) / 2, copy.show()).await;
    shown.map(drop).map_err(|error| {
        Cause::Unavailable.because(format!(
            "the chain counts no member that does not answer at its own address: {error}"
        ))
    })
}

/// The node that a request to follow is made in the name of, if any.
pub(super) fn read_follower(
    register: &Register,
    request: &pb::FollowRequest,
) -> Result<Option<NodeName>, CallError> {
    if let Some(node) = request.node.map(NodeId::new) {
        let founder = register
            .first()
            .members()
            .get(node)
            .map(|_| Some(node.into()));
        return founder.ok_or_else(|| Cause::Invalid.because(format!("there is no node {node}")));
    }
    match request.member[..].try_into() {
        Ok(key) => Ok(Some(register.name_of(key))),
        Err(_) if request.member.is_empty() => Ok(None),
        Err(_) => Err(Cause::Invalid.because("a vote key has 96 bytes")),
    }
}

/// Refuses a follower that no epoch needs.
pub(super) fn check_follower(register: &Register, name: NodeName) -> Result<Membership, CallError> {
    match register.membership(name) {
        Membership::Stranger => Err(Cause::Denied.because(format!("no epoch has {name}"))),
        Membership::Left => Err(Cause::Denied.because(format!("{name} is no longer a member"))),
        membership => Ok(membership),
    }
}

/// Takes back the epochs in an outline and its proposals. The seal is checked before those are read,
/// and covers their lengths.
pub(super) async fn take_back(
    state: Arc<State>,
    mut pieces: impl Stream<Item = Result<Bytes, CallError>> + Unpin,
) -> Result<(), CallError> {
    let outline = Outline::decode(pieces.try_next().await?.unwrap_or_default())?;
    if !outline.is_sealed_by(&state.key) {
        return Err(Cause::Denied.because("those epochs were not sealed with the chain's key"));
    }
    if !outline.is_ahead_of(state.deployments.register().outline()) {
        return Ok(());
    }
    if !state.lacks(&outline) {
        return Err(Cause::Denied.because("the chain has gone on with other epochs than those"));
    }
    let mut joined = frames::join(pieces, outline.proposal_bytes()).await?;
    let rows = outline.rows().iter();
    let proposals = rows.map(|row| joined.split_to(row.bytes.min(joined.len())));
    let proposals = proposals.collect();
    offload(move || {
        let register = Register::from_parts(state.deployments.first(), outline, proposals)?;
        state.take_back_epochs(&register)
    })
    .await
}
