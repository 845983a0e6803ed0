//! A deployment as it is stored: what the services need, and how it was planned.

mod contents;
mod read;
mod write;

use std::sync::Arc;

pub use read::DeploymentError;

use super::deployment::Deployment;
use super::guarantee::Guarantee;
use super::keys::Member;
use super::policy::Policy;
use super::provenance::Provenance;
use crate::base::{ByNode, Thresholds};
use crate::coding::cit::TreeCoding;
use contents::Contents;

/// The longest file. The largest committee's takes about a third of it.
pub const MAX_DEPLOYMENT_BYTES: usize = 128 << 20;

/// All that a deployment's digest covers. Cloning is cheap.
#[derive(Debug, Clone)]
pub struct DeploymentFile {
    deployment: Arc<Deployment>,
    contents: Arc<Contents>,
}

impl DeploymentFile {
    /// Gives these parts their digest.
    ///
    /// # Panics
    /// If there is not one member for each node.
    pub fn new(
        thresholds: Thresholds,
        coding: TreeCoding,
        provenance: Provenance,
        guarantee: Guarantee,
        policy: Policy,
        members: ByNode<Member>,
    ) -> Self {
        Self::seal(Contents {
            thresholds,
            coding: Arc::new(coding),
            provenance,
            guarantee,
            policy,
            members,
        })
    }

    fn seal(contents: Contents) -> Self {
        let deployment = Deployment::new(
            write::digest(&contents),
            contents.thresholds,
            contents.coding.clone(),
            contents.guarantee.clone(),
            contents.policy,
            contents.members.clone(),
        );
        Self {
            deployment: Arc::new(deployment),
            contents: Arc::new(contents),
        }
    }

    /// Reads the file's text, checking its digest and everything that later code indexes by.
    pub fn from_json(text: &str) -> Result<Self, DeploymentError> {
        let (contents, claimed_digest) = read::parse(text)?;
        let file = Self::seal(contents);
        let computed = file.deployment.digest();
        if !computed.to_string().eq_ignore_ascii_case(&claimed_digest) {
            return Err(DeploymentError::Digest { computed });
        }
        Ok(file)
    }

    /// The file's text, on one line.
    pub fn to_json(&self) -> String {
        write::json(&self.contents, self.deployment.digest())
    }

    /// The part that services need.
    pub fn deployment(&self) -> &Arc<Deployment> {
        &self.deployment
    }

    /// The tree behind the deployment's coding, for those who study it.
    pub fn tree_coding(&self) -> &TreeCoding {
        &self.contents.coding
    }

    /// How it was planned.
    pub fn provenance(&self) -> &Provenance {
        &self.contents.provenance
    }
}
