//! A deployment's file, in whichever version its design is stored.

use std::sync::Arc;

use serde::Deserialize;

use super::contents::{Contents, Design};
use super::error::DeploymentError;
use super::{read_v1, v2, write_v1};
use crate::base::ByNode;
use crate::base::v1::deployment::FORMAT;
use crate::protocol::deployment::Deployment;
use crate::protocol::keys::Member;
use crate::protocol::policy::Policy;

/// The longest file. The largest committee's takes about a third of it.
pub const MAX_DEPLOYMENT_BYTES: usize = 128 << 20;

/// The fields that the file has in every version.
#[derive(Deserialize)]
struct Envelope {
    format: String,
    version: u64,
}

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
    pub fn new(design: Design, policy: Policy, members: ByNode<Member>) -> Self {
        Self::seal(Contents {
            design,
            policy,
            members,
        })
    }

    fn seal(contents: Contents) -> Self {
        let design = &contents.design;
        let digest = match *design {
            Design::Tree(ref tree) => write_v1::digest(tree, &contents),
            Design::Fingerprint { sharding, seed } => v2::digest(sharding, seed, &contents),
        };
        let deployment = Deployment::new(
            digest,
            design.thresholds(),
            design.coding(),
            design.guarantee(),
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
        let envelope: Envelope = serde_json::from_str(text)?;
        if envelope.format != FORMAT.tag {
            return Err(DeploymentError::Format);
        }
        let (contents, claimed_digest) = match envelope.version {
            1 => read_v1::parse(text)?,
            2 => v2::parse(text)?,
            other => return Err(DeploymentError::Version(other)),
        };
        let file = Self::seal(contents);
        let computed = file.deployment.digest();
        if !computed.to_string().eq_ignore_ascii_case(&claimed_digest) {
            return Err(DeploymentError::Digest { computed });
        }
        Ok(file)
    }

    /// The file's text, on one line.
    pub fn to_json(&self) -> String {
        let contents = &*self.contents;
        let digest = self.deployment.digest();
        let json = match contents.design {
            Design::Tree(ref tree) => {
                serde_json::to_string(&write_v1::file(tree, contents, digest))
            }
            Design::Fingerprint { sharding, seed } => {
                serde_json::to_string(&v2::file(sharding, seed, contents, digest))
            }
        };
        json.expect("plain data serialises") + "\n"
    }

    /// The part that services need.
    pub fn deployment(&self) -> &Arc<Deployment> {
        &self.deployment
    }

    /// What stands behind the deployment's coding, for those who study it.
    pub fn design(&self) -> &Design {
        &self.contents.design
    }
}
