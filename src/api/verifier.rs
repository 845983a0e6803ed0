//! Checking certificates, proofs and blocks with no cluster.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::connection::read_deployment;
use super::error::{Error, ErrorKind};
use crate::base::Commitment;
use crate::cluster::epochs_file;
use crate::cluster::folder::{self, DEPLOYMENT_FILE};
use crate::coding::{Header, IncorrectCodingProof, Witness};
use crate::protocol::{Certificate, Deployment, Deployments};

/// What a valid certificate shows: enough nodes have signed that they hold their shares. Whether
/// the chain took it in time is for the chain to say.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Certified {
    /// The block that they signed for.
    pub commitment: Commitment,
    /// Its length in bytes.
    pub length: usize,
    /// Their numbers in the block's epoch, ascending.
    pub signers: Vec<u32>,
}

/// The checks of `cito verify`, which call nobody. Each computes on the caller's thread.
///
/// What cannot be decoded fails with [`ErrorKind::BadInput`], and what does not hold with
/// [`ErrorKind::Invalid`]. That includes evidence of a deployment that it does not know.
#[derive(Clone)]
pub struct Verifier(pub(super) Deployments);

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").finish_non_exhaustive()
    }
}

impl Verifier {
    /// For the deployment in this text of a `deployment.json`.
    pub fn new(deployment: &str) -> Result<Self, Error> {
        Ok(Self(read_deployment(deployment)?.deployment().into()))
    }

    /// For the deployment in a cluster's folder, and the later epochs that the folder remembers.
    pub fn open(cluster: impl AsRef<Path>) -> Result<Self, Error> {
        let cluster = cluster.as_ref();
        let file = folder::read_deployment(&cluster.join(DEPLOYMENT_FILE));
        let deployments = file.map_err(Error::bad_input)?.deployment().into();
        epochs_file::recall(cluster, &deployments);
        Ok(Self(deployments))
    }

    fn deployment_of(&self, header: &Header) -> Result<Arc<Deployment>, Error> {
        self.0.of(header).map_err(invalid)
    }

    /// Checks a certificate's signers and its signature.
    pub fn certificate(&self, encoded: &[u8]) -> Result<Certified, Error> {
        let certificate = Certificate::decode(Bytes::copy_from_slice(encoded));
        let certificate = certificate.map_err(Error::bad_input)?;
        let header = &certificate.header;
        let deployment = self.deployment_of(header)?;
        certificate.verify(&deployment).map_err(invalid)?;
        Ok(Certified {
            commitment: header.commitment(),
            length: header.length(),
            signers: certificate.signers().map(|node| node.number()).collect(),
        })
    }

    /// Checks an incorrect-coding proof, and returns the commitment that it shows to be to no block.
    pub fn proof(&self, encoded: &[u8]) -> Result<Commitment, Error> {
        let proof = IncorrectCodingProof::decode(Bytes::copy_from_slice(encoded));
        let proof = proof.map_err(Error::bad_input)?;
        let deployment = self.deployment_of(&proof.header)?;
        deployment.check_proof(&proof).map_err(invalid)?;
        Ok(proof.header.commitment())
    }

    /// Checks that `block` codes to `commitment`, in one of the epochs. An honest client's does.
    pub fn block(&self, commitment: Commitment, block: impl Into<Bytes>) -> Result<(), Error> {
        let block = block.into();
        let register = self.0.register();
        let later = register.proposals().iter().map(|it| it.file().deployment());
        let first = self.0.first();
        let codes_to_it = |deployment: &Arc<Deployment>| {
            let coded = deployment.encode(block.clone());
            coded.is_ok_and(|coded| coded.header().commitment() == commitment)
        };
        if !later.rev().chain([&first]).any(codes_to_it) {
            return Err(invalid(format!("the block does not code to {commitment}")));
        }
        Ok(())
    }

    /// The same for any block that can be retrieved, by what `cito get --witness` wrote.
    pub fn witnessed_block(
        &self,
        commitment: Commitment,
        block: impl Into<Bytes>,
        witness: &[u8],
    ) -> Result<(), Error> {
        let witness = Witness::decode(Bytes::copy_from_slice(witness));
        let Witness { header, body } = witness.map_err(Error::bad_input)?;
        let deployment = self.deployment_of(&header)?;
        let coding = deployment.coding();
        if header.commitment() != commitment || !coding.is_block_of(&header, block.into(), &body) {
            let reason = format!("the witness does not tie the block to {commitment}");
            return Err(invalid(reason));
        }
        Ok(())
    }
}

fn invalid(reason: impl ToString) -> Error {
    Error::new(ErrorKind::Invalid, reason)
}
