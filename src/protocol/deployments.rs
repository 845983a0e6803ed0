//! The seam between a service and the deployments that it serves.

use std::sync::Arc;

use super::deployment::{Deployment, HeaderError};
use crate::base::DeploymentDigest;
use crate::coding::Header;

/// The deployments that are alive, by their digests. All are of the same nodes. Cloning is cheap.
///
/// Whatever is about one block finds its deployment by the digest in the block's header.
#[derive(Debug, Clone)]
pub struct Deployments {
    /// The current one first.
    alive: Arc<[Arc<Deployment>]>,
}

impl Deployments {
    /// New blocks go to `current`, unless a caller names one of the `others`.
    ///
    /// # Panics
    /// If they do not all have the same members.
    pub fn new(current: Arc<Deployment>, others: &[Arc<Deployment>]) -> Self {
        assert!(
            others
                .iter()
                .all(|other| other.members() == current.members())
        );
        Self {
            alive: [&[current], others].concat().into(),
        }
    }

    /// The one that new blocks go to.
    pub fn current(&self) -> &Arc<Deployment> {
        &self.alive[0]
    }

    /// Every one, the current first.
    pub fn all(&self) -> &[Arc<Deployment>] {
        &self.alive
    }

    /// The most bytes that a proof of any of them can have.
    pub fn largest_proof(&self) -> usize {
        let largest = |deployment: &Arc<Deployment>| {
            let longest_block = deployment.policy().max_block_bytes;
            deployment.coding().largest_proof(longest_block)
        };
        self.alive.iter().map(largest).max().unwrap_or(0)
    }

    /// The one with this digest.
    pub fn get(&self, digest: DeploymentDigest) -> Result<&Arc<Deployment>, HeaderError> {
        let found = self.alive.iter().find(|alive| alive.digest() == digest);
        found.ok_or(HeaderError::OtherDeployment {
            theirs: digest,
            ours: self.current().digest(),
        })
    }

    /// The one that a header names, if the header fits it.
    pub fn of(&self, header: &Header) -> Result<&Arc<Deployment>, HeaderError> {
        let deployment = self.get(header.deployment())?;
        deployment.check_header(header)?;
        Ok(deployment)
    }
}

/// A single deployment.
impl From<Arc<Deployment>> for Deployments {
    fn from(only: Arc<Deployment>) -> Self {
        Self::new(only, &[])
    }
}
