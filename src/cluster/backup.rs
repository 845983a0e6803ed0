//! Copying a running service's store into a new data folder.

use std::path::Path;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::base::{NodeId, Role};
use crate::chain::{Chain, RemoteChain};
use crate::node::RemoteNode;
use crate::protocol::{CallError, Cause, Deployment, Deployments};
use crate::store::StoreError;
use crate::store::backup::{Contents, Destination, Part, Sink, WriteError};
use crate::store::files::FileError;
use crate::store::folder::FolderError;
use crate::store::log::ChainSink;
use crate::store::node::NodeSink;
use crate::transport::backup::Download;
use crate::transport::{Connector, Meter, offload};

/// Why there is no backup. Nothing of it is left.
#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    /// The service is the client service.
    #[error("the client service stores nothing: back up the chain, or a node")]
    NoStore,
    /// The folder is not empty, or cannot be made.
    #[error(transparent)]
    Destination(#[from] FileError),
    /// The service refused, broke off or sent something wrong. The error does not name a node.
    #[error(transparent)]
    Call(#[from] CallError),
    /// The new store could not be begun.
    #[error(transparent)]
    Folder(#[from] FolderError),
    /// The folder's disk failed. The error does not name the folder.
    #[error(transparent)]
    Disk(#[from] StoreError),
    /// The caller stopped it.
    #[error("the backup was interrupted, and nothing of it is kept")]
    Interrupted,
}

impl From<WriteError> for BackupError {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Store(error) => error.into(),
            WriteError::Unfit(reason) => {
                let message = format!("it sent a backup that is not sound: {reason}");
                Cause::BadAnswer.because(message).into()
            }
        }
    }
}

/// The order for one backup.
pub struct Backup<'a> {
    /// The way to the service.
    pub connector: &'a Arc<Connector>,
    /// The deployment whose nodes that reaches.
    pub deployment: &'a Arc<Deployment>,
    /// Those of all epochs.
    pub deployments: &'a Deployments,
    /// Whose store is copied.
    pub service: Role,
    /// The new data folder, which must be empty or not exist.
    pub folder: &'a Path,
    /// Cancelling this ends the backup.
    pub stop: CancellationToken,
}

impl Backup<'_> {
    /// Returns once the copy is whole, synced and in its place. `on_progress` hears the bytes so
    /// far.
    ///
    /// # Panics
    /// If the cluster has no such node.
    pub async fn run(self, on_progress: impl Fn(u64)) -> Result<Contents, BackupError> {
        let node = match self.service {
            Role::Gateway => return Err(BackupError::NoStore),
            Role::Chain => None,
            Role::Node(node) => Some(node),
        };
        let destination = Destination::prepare(self.folder)?;
        let mut download = self.unless_stopped(self.ask(node)).await?;
        let digest = self.deployments.first().digest();
        let register = self.deployments.register();
        let name = node.map(|node| register.name_of(&self.deployment.members()[node].key));
        let path = destination.unfinished();
        let mut sink: Box<dyn Sink> = match name {
            Some(name) => Box::new(NodeSink::create(path, name, digest)?),
            None => Box::new(ChainSink::create(path, self.deployments.clone())?),
        };

        let mut is_whole = false;
        while !is_whole {
            let receiving = download.next_part(sink.contents().bytes);
            let part = self.unless_stopped(receiving).await?;
            is_whole = matches!(part, Part::End { .. });
            sink = offload(move || sink.take(part).map(|()| sink)).await?;
            on_progress(sink.contents().bytes);
        }

        let owner = name.map_or(Role::Chain.to_string(), |name| name.to_string());
        let register = self.deployments.register();
        offload(move || {
            sink.take_epochs(&register)?;
            let contents = sink.contents().clone();
            drop(sink);
            destination.finish(owner, digest)?;
            Ok(contents)
        })
        .await
    }

    /// Asks a node for its backup, or with `None` the chain.
    async fn ask(&self, node: Option<NodeId>) -> Result<Download, CallError> {
        let meter = Meter::default();
        let Some(node) = node else {
            let chain = || RemoteChain::new(self.connector, self.deployments, meter.clone());
            let download = chain()?.backup().await?;
            // After the log's end has been fixed, so that the epoch of each entry is known.
            chain()?.epochs().await?;
            return Ok(download);
        };
        let peer = RemoteNode::new(self.connector, self.deployment, node, meter)?;
        peer.backup().await
    }

    async fn unless_stopped<T>(
        &self,
        call: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, BackupError> {
        let answer = self.stop.run_until_cancelled(call).await;
        Ok(answer.ok_or(BackupError::Interrupted)??)
    }
}
