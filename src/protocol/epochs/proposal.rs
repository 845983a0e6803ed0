//! A proposal: the next epoch's deployment, and where its members are.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use bytes::{BufMut, Bytes};
use rayon::prelude::*;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::card::{Card, CardError, Contact};
use super::document::{DocumentError, from_json, to_json};
use crate::base::codec::Writer;
use crate::base::v2::epoch_files::{ContactV2, Hex, PROPOSAL, ProposalV2, VERSION};
use crate::base::v2::epochs;
use crate::base::{ByNode, DeploymentDigest, EpochNumber, NodeId, ProposalDigest};
use crate::protocol::deployment::Deployment;
use crate::protocol::deployment_file::{DeploymentError, DeploymentFile, MAX_DEPLOYMENT_BYTES};
use crate::protocol::keys::CommitteeError;

/// The longest proposal: room for two of the largest committee's deployments, and its cards.
pub const MAX_PROPOSAL_BYTES: usize = 2 * MAX_DEPLOYMENT_BYTES;

/// Why a proposal is refused, whatever the chain's state.
#[derive(Debug, thiserror::Error)]
pub enum ProposalError {
    /// It is no proposal.
    #[error(transparent)]
    Document(#[from] DocumentError),
    /// A deployment in it is none.
    #[error("its deployment is refused: {0}")]
    Deployment(#[from] DeploymentError),
    /// The named field does not fit the others.
    #[error("its {0} does not fit the rest of it")]
    Field(&'static str),
    /// It follows from another first deployment.
    #[error("it is for another cluster ({}, not {})", theirs.short(), ours.short())]
    OtherCluster {
        /// The digest that it names.
        theirs: DeploymentDigest,
        /// That of the first deployment here.
        ours: DeploymentDigest,
    },
    /// A key is repeated, or lacks its proof of possession.
    #[error(transparent)]
    Committee(#[from] CommitteeError),
    /// This node's card is refused.
    #[error("the member file of node {0} is refused: {1}")]
    Card(NodeId, CardError),
    /// This node's key would be reached at another's address.
    #[error("node {0} has one key in the deployment, and is reached as the holder of another")]
    OtherKey(NodeId),
    /// Two nodes have what each must have to itself.
    #[error("nodes {0} and {1} have the same {2}")]
    Repeated(NodeId, NodeId, &'static str),
}

/// What an approval signs of a proposal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Motion {
    /// The digest of the cluster's first deployment.
    pub cluster: DeploymentDigest,
    /// The epoch that is proposed.
    pub epoch: EpochNumber,
    /// The digest of the deployment that it follows.
    pub previous: DeploymentDigest,
    /// The digest of its own.
    pub deployment: DeploymentDigest,
    /// The digest of those four, and of how each member is reached.
    pub proposal: ProposalDigest,
}

/// A later epoch. Nothing says yet that its cards are true, or that anybody wants it.
#[derive(Debug)]
pub struct Proposal {
    motion: Motion,
    contacts: ByNode<Contact>,
    file: DeploymentFile,
    encoded: Bytes,
}

fn embed(file: &DeploymentFile) -> Box<RawValue> {
    RawValue::from_string(file.to_json()).expect("a deployment's file is JSON")
}

/// The first two nodes that have the same value.
fn first_repeat<T: Eq + Hash>(
    mut values: impl Iterator<Item = (NodeId, T)>,
) -> Option<[NodeId; 2]> {
    let mut seen = HashMap::new();
    values.find_map(|(node, value)| Some([seen.insert(value, node)?, node]))
}

impl Proposal {
    /// Proposes `file` as `epoch` of the `cluster`, after the deployment `previous`.
    ///
    /// # Panics
    /// If there is not one contact for each node.
    pub fn new(
        cluster: DeploymentDigest,
        epoch: EpochNumber,
        previous: DeploymentDigest,
        file: DeploymentFile,
        contacts: ByNode<Contact>,
    ) -> Self {
        assert_eq!(contacts.count(), file.deployment().thresholds().nodes());
        let deployment = file.deployment().digest();
        let mut hashed = epochs::PROPOSAL.writer();
        hashed.put_slice(cluster.as_bytes());
        hashed.put_u32(epoch.number());
        hashed.put_slice(previous.as_bytes());
        hashed.put_slice(deployment.as_bytes());
        for contact in contacts.values() {
            match contact {
                Contact::Founder(node) => hashed.put_counted(&node.number().to_be_bytes()),
                Contact::Card(card) => hashed.put_counted(&card.signed_bytes()),
            }
        }
        let mut proposal = Self {
            motion: Motion {
                cluster,
                epoch,
                previous,
                deployment,
                proposal: ProposalDigest::from_bytes(Sha256::digest(hashed).into()),
            },
            contacts,
            file,
            encoded: Bytes::new(),
        };
        proposal.encoded = proposal.to_json(None).into();
        proposal
    }

    /// Reads a proposal's file, with the deployment that it follows if the file has that.
    pub fn from_json(text: &[u8]) -> Result<(Self, Option<DeploymentFile>), ProposalError> {
        let stored: ProposalV2 = from_json(text, PROPOSAL)?;
        let file = DeploymentFile::from_json(stored.deployment.get())?;
        let stored_contacts = ByNode::from(stored.members);
        if stored_contacts.count() != file.deployment().thresholds().nodes() {
            return Err(ProposalError::Field("list of members"));
        }
        let epoch = EpochNumber::new(stored.epoch);
        if epoch <= EpochNumber::FIRST {
            return Err(ProposalError::Field("epoch"));
        }
        let read = |(node, contact)| match contact {
            ContactV2::Founder(number) => Ok(Contact::Founder(NodeId::new(number))),
            ContactV2::Member(card) => match Card::from_stored(*card) {
                Ok(card) => Ok(Contact::Card(Arc::new(card))),
                Err(error) => Err(ProposalError::Card(node, error)),
            },
        };
        let contacts = stored_contacts.keys().zip(stored_contacts.into_vec());
        let contacts = contacts.map(read).collect::<Result<_, _>>()?;

        let previous = DeploymentDigest::from_bytes(stored.previous.0);
        let before = stored.previous_deployment.as_deref().map(RawValue::get);
        let before = before.map(DeploymentFile::from_json).transpose()?;
        let is_other = |before: &DeploymentFile| before.deployment().digest() != previous;
        if before.as_ref().is_some_and(is_other) {
            return Err(ProposalError::Field("previous deployment"));
        }
        let cluster = DeploymentDigest::from_bytes(stored.cluster.0);
        Ok((Self::new(cluster, epoch, previous, file, contacts), before))
    }

    /// The text of its file, which with the deployment `before` it can be judged offline.
    pub fn to_json(&self, before: Option<&DeploymentFile>) -> String {
        let store = |contact: &Contact| match contact {
            Contact::Founder(node) => ContactV2::Founder(node.number()),
            Contact::Card(card) => ContactV2::Member(card.to_stored().into()),
        };
        to_json(&ProposalV2 {
            format: PROPOSAL.into(),
            version: VERSION,
            cluster: Hex(*self.motion.cluster.as_bytes()),
            epoch: self.motion.epoch.number(),
            previous: Hex(*self.motion.previous.as_bytes()),
            members: self.contacts.values().map(store).collect(),
            deployment: embed(&self.file),
            previous_deployment: before.map(embed),
        })
    }

    /// The inverse of [`Self::encoded`]. It keeps those very bytes, whose length an outline states.
    pub fn decode(encoded: Bytes) -> Result<Self, ProposalError> {
        let (proposal, _) = Self::from_json(&encoded)?;
        Ok(Self {
            encoded,
            ..proposal
        })
    }

    /// What services send and store of it.
    pub fn encoded(&self) -> &Bytes {
        &self.encoded
    }

    /// What an approval of it signs.
    pub fn motion(&self) -> Motion {
        self.motion
    }

    /// Its name.
    pub fn digest(&self) -> ProposalDigest {
        self.motion.proposal
    }

    /// Its deployment as that is stored.
    pub fn file(&self) -> &DeploymentFile {
        &self.file
    }

    /// How each member is reached.
    pub fn contacts(&self) -> &ByNode<Contact> {
        &self.contacts
    }

    /// Those of its members that have a card.
    pub fn cards(&self) -> impl Iterator<Item = (NodeId, &Arc<Card>)> {
        let contacts = self.contacts.iter();
        contacts.filter_map(|(node, contact)| Some((node, contact.card()?)))
    }

    /// Refuses it unless it is for the cluster that began with `first`, and reaches each member as
    /// the holder of that member's key. This checks no signature.
    pub fn check_fit(&self, first: &Deployment) -> Result<(), ProposalError> {
        if self.motion.cluster != first.digest() {
            return Err(ProposalError::OtherCluster {
                theirs: self.motion.cluster,
                ours: first.digest(),
            });
        }
        for (node, member) in self.file.deployment().members().iter() {
            let reached = match &self.contacts[node] {
                Contact::Founder(founder) => first.members().get(*founder),
                Contact::Card(card) => Some(card.member()),
            };
            if reached != Some(member) {
                return Err(ProposalError::OtherKey(node));
            }
        }
        Ok(())
    }

    /// The same, and checks every key and every card, which takes milliseconds for each node.
    pub fn verify(&self, first: &Deployment) -> Result<(), ProposalError> {
        self.check_fit(first)?;
        self.file.deployment().committee()?;
        let verify = |&(node, card): &(NodeId, &Arc<Card>)| {
            let verified = card.verify();
            verified.map_err(|error| ProposalError::Card(node, error))
        };
        Vec::from_iter(self.cards())
            .par_iter()
            .try_for_each(verify)?;
        let addresses = self.cards().map(|(node, card)| (node, card.address()));
        if let Some([one, other]) = first_repeat(addresses) {
            return Err(ProposalError::Repeated(one, other, "address"));
        }
        let pins = self.cards().map(|(node, card)| (node, card.pin()));
        match first_repeat(pins) {
            Some([one, other]) => Err(ProposalError::Repeated(one, other, "TLS certificate")),
            None => Ok(()),
        }
    }
}
