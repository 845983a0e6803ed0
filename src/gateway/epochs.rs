//! Which epoch the gateway's puts go to.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::details::PutDetails;
use super::operations::{Gateway, Upload, Wait};
use crate::client::Receipt;
use crate::protocol::{CallError, Cause, Deployment};
use crate::transport::messages::named_deployment;
use crate::transport::{Peer, within};

/// How often the chain is asked for its epochs. An epoch stays open for longer once it is replaced.
const ASK_EVERY: Duration = Duration::from_secs(1);

impl Gateway {
    /// Keeps up with the chain's epochs while no put or get does, for as long as it is polled.
    pub async fn follow_epochs(self) -> Infallible {
        loop {
            if let Err(error) = self.client.chain().epochs().await {
                tracing::debug!("cannot learn of epochs: {error}");
            }
            sleep(ASK_EVERY).await;
        }
    }

    async fn learn_epochs(&self) {
        let limit = self.client.timing().call(0) / 4;
        _ = within(limit, self.client.chain().epochs()).await;
    }

    /// The deployment that a put names, or else the current one. One of another epoch is refused,
    /// once the chain has been asked: the caller may have heard of an epoch first.
    pub(super) async fn deployment_for(&self, field: &[u8]) -> Result<Arc<Deployment>, CallError> {
        let deployments = self.client.deployments();
        let if_current = || {
            let deployment = named_deployment(deployments, field)?;
            deployments.term(&deployment).check_current()?;
            Ok(deployment)
        };
        if if_current().is_err() {
            self.learn_epochs().await;
        }
        if_current()
    }

    /// As [`Self::put`], for a caller that has named no deployment. If the epoch closes under the
    /// put, so that the chain takes no certificate of it, the block goes to the next one.
    pub(super) async fn put_in_any_epoch(
        &self,
        peer: &Peer,
        deployment: &Arc<Deployment>,
        upload: Upload,
        wait: Wait,
    ) -> Result<(Receipt, Option<PutDetails>), CallError> {
        let block = upload.block.clone();
        let put = self.put(peer, deployment, upload, wait).await;
        match &put {
            Ok((receipt, _)) if receipt.committed.is_err() => {}
            Err(error) if error.cause == Cause::OtherDeployment => {}
            _ => return put,
        }
        self.learn_epochs().await;
        let current = self.client.deployments().current();
        if current.digest() == deployment.digest() {
            return put;
        }
        current.check_length(block.len())?;
        let upload = self.take_in(peer, &current, block);
        self.put(peer, &current, upload, wait).await
    }
}
