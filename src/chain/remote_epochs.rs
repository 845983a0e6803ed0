//! Keeping a caller's deployments up with the chain's epochs.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use tokio::sync::Mutex;
use tonic::transport::Channel;

use super::seam::EpochStatus;
use crate::base::{NodeId, Time};
use crate::protocol::epochs::{Outline, Register};
use crate::protocol::{CallError, Cause, Deployments};
use crate::transport::link::Link;
use crate::transport::messages::{
    MAX_MESSAGE_BYTES, deployment_field, outline_digest_field, outline_field, read_outline,
};
use crate::transport::pb::chain_client::ChainClient;
use crate::transport::{pb, proposals};

/// How often the chain is asked in a row, when it is handed epochs or another caller learns first.
const ROUNDS: usize = 4;

/// One caller's way to learn of epochs. Its clones take turns.
#[derive(Clone)]
pub(super) struct Learner {
    deployments: Deployments,
    turn: Arc<Mutex<()>>,
}

pub(super) fn stub(link: &Link) -> ChainClient<Channel> {
    ChainClient::new(link.channel()).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

impl Learner {
    /// One that teaches `deployments`.
    pub fn new(deployments: Deployments) -> Self {
        Self {
            deployments,
            turn: Arc::default(),
        }
    }

    /// Learns what an answer with this digest of an outline rests on, unless that is known.
    pub async fn keep_up(&self, link: &Link, digest: &[u8]) -> Result<(), CallError> {
        let is_known = || outline_digest_field(&self.deployments) == digest;
        if is_known() {
            return Ok(());
        }
        let _turn = self.turn.lock().await;
        if !is_known() {
            self.learn_in_turn(link).await?;
        }
        Ok(())
    }

    /// Asks the chain, and learns what it says.
    pub async fn learn(&self, link: &Link) -> Result<EpochStatus, CallError> {
        let _turn = self.turn.lock().await;
        self.learn_in_turn(link).await
    }

    async fn learn_in_turn(&self, link: &Link) -> Result<EpochStatus, CallError> {
        for _ in 0..ROUNDS {
            // Before the call, so that only a chain which has lost something can be behind it.
            let own = self.deployments.register();
            let answer = self.ask(link).await?;
            let outline = read_outline(answer.outline.clone())?;
            if own.outline().is_ahead_of(&outline) {
                match hand_over(link, &own).await {
                    Ok(()) => continue,
                    // A chain that has checked itself has the last word.
                    Err(error) if error.cause == Cause::Denied && answer.is_checked => {}
                    Err(error) if matches!(error.cause, Cause::Denied | Cause::Unsupported) => {
                        return Ok(status(own, pb::EpochsResponse::default()));
                    }
                    Err(error) => return Err(error),
                }
            }
            let register = match outline == *own.outline() {
                true => own.clone(),
                false => Arc::new(complete(link, outline, &own).await?),
            };
            if self.deployments.replace(&own, register.clone()) {
                return Ok(status(register, answer));
            }
        }
        Err(Cause::Unavailable.because("the chain's epochs keep changing: try again"))
    }

    async fn ask(&self, link: &Link) -> Result<pb::EpochsResponse, CallError> {
        let request = pb::EpochsRequest {
            deployment: deployment_field(&self.deployments.first()),
        };
        let call = async { Ok(stub(link).epochs(request).await?.into_inner()) };
        match link.transfer(0, call).await {
            // A chain of release 1 is in its first epoch.
            Err(error) if error.cause == Cause::Unsupported => Ok(pb::EpochsResponse::default()),
            answer => answer,
        }
    }
}

fn status(register: Arc<Register>, answer: pb::EpochsResponse) -> EpochStatus {
    let newest = register.newest().deployment;
    let mut reported: Vec<NodeId> = answer.reported.into_iter().map(NodeId::new).collect();
    reported.retain(|&node| newest.members().get(node).is_some());
    reported.sort_unstable();
    reported.dedup();
    EpochStatus {
        register,
        is_checked: answer.is_checked,
        now: Time::from_millis(answer.now),
        reported,
    }
}

async fn complete(link: &Link, outline: Outline, known: &Register) -> Result<Register, CallError> {
    let ask = |request| async move { stub(link).proposal(request).await };
    proposals::complete(outline, known, link, ask).await
}

async fn hand_over(link: &Link, register: &Register) -> Result<(), CallError> {
    let outline = register.outline();
    let data: Bytes = outline_field(outline);
    let mut chunks = vec![pb::Chunk { data }];
    for proposal in register.proposals() {
        chunks.extend(proposals::chunks(proposal.encoded().clone()));
    }
    let call = async { Ok(stub(link).hand_over_epochs(stream::iter(chunks)).await?) };
    link.transfer(outline.proposal_bytes(), call)
        .await
        .map(drop)
}
