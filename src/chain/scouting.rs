//! Taking lost epochs back from one committee's nodes.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::stream::{self, StreamExt};
use tokio::time::sleep;

use super::copies::RemoteCopy;
use super::state::State;
use crate::base::{NodeId, OutlineDigest};
use crate::protocol::epochs::{Outline, Proposal};
use crate::protocol::{CallError, Deployment, MAX_OPEN_CALLS};
use crate::telemetry::alarms::Alarm;
use crate::transport::{Connector, offload};

/// The members of one deployment, and the way to them.
pub(super) struct Scout<'a> {
    pub state: &'a Arc<State>,
    pub connector: &'a Connector,
    pub deployment: &'a Deployment,
}

/// Asks the members of `lead` until the chain knows that epoch, or one that has taken its place.
/// This is how a chain that has lost its store finds a committee of which no founder is left.
pub(super) async fn follow_lead(state: &Arc<State>, connector: &Connector, lead: &Proposal) {
    let epoch = lead.motion().epoch;
    let scout = Scout {
        state,
        connector: &connector.to_contacts(lead.contacts().clone()),
        deployment: lead.file().deployment(),
    };
    let is_known = || state.deployments.register().newest().number >= epoch;
    while !is_known() {
        tokio::select! {
            biased;
            () = state.current_epoch.wait_for(|current| current >= epoch) => return,
            () = scout.take_epochs() => {}
        }
        if !is_known() {
            let message = format!(
                "it commits nothing until the members of the proposal for epoch {epoch} have told \
                 it of that epoch: start them, or point it at the newest proposal that was admitted"
            );
            state.alarms.set(Alarm::Checking, Some(message));
            sleep(state.timing.patience(0) * 2).await;
        }
    }
}

impl Scout<'_> {
    /// Takes the epochs of an outline that a node has shown, if they are news and bear the chain's
    /// seal. Returns whether they are news under another.
    pub async fn take_if_sealed(
        &self,
        copy: &RemoteCopy,
        outline: Outline,
    ) -> Result<bool, CallError> {
        if !self.state.lacks(&outline) {
            return Ok(false);
        }
        if !outline.is_sealed_by(&self.state.key) {
            return Ok(true);
        }
        self.take(copy, outline).await.map(|()| false)
    }

    async fn take(&self, copy: &RemoteCopy, outline: Outline) -> Result<(), CallError> {
        let known = self.state.deployments.register();
        let register = copy.register(outline, &known).await?;
        let state = self.state.clone();
        offload(move || state.take_back_epochs(&register)).await
    }

    /// Asks every node once, and takes the epochs that bear the chain's seal or that f+1 agree on.
    pub async fn take_epochs(&self) {
        let ask = |node| async move { (node, self.show(node).await) };
        let asking = stream::iter(self.deployment.members().keys()).map(ask);
        let mut answers = asking.buffer_unordered(MAX_OPEN_CALLS);
        let mut tellers: BTreeMap<Option<OutlineDigest>, Vec<NodeId>> = BTreeMap::new();
        while let Some((node, answer)) = answers.next().await {
            let Ok(Some(outline)) = answer else { continue };
            // Whichever of the chain's earlier keys each of them has it under.
            let content = outline.clone().sealed(&self.state.key).digest();
            let agreeing = tellers.entry(content).or_default();
            agreeing.push(node);
            if agreeing.len() > self.deployment.thresholds().faulty()
                && self.take_from_any(agreeing, &outline).await
            {
                return;
            }
        }
    }

    /// A node's outline, if that has news under another seal.
    async fn show(&self, node: NodeId) -> Result<Option<Outline>, CallError> {
        let copy = RemoteCopy::new(self.connector, self.deployment, node)?;
        let outline = copy.show().await?.outline;
        let is_foreign = self.take_if_sealed(&copy, outline.clone()).await?;
        Ok(is_foreign.then_some(outline))
    }

    async fn take_from_any(&self, nodes: &[NodeId], outline: &Outline) -> bool {
        for &node in nodes {
            if let Ok(copy) = RemoteCopy::new(self.connector, self.deployment, node)
                && self.take(&copy, outline.clone()).await.is_ok()
            {
                return true;
            }
        }
        false
    }
}
