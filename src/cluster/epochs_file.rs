//! What a cluster's folder remembers of epochs, for commands that work offline, and a proposal's and
//! an approval's files.

use std::fs;
use std::path::Path;

use crate::protocol::epochs::{
    Approval, MAX_APPROVAL_BYTES, MAX_PROPOSAL_BYTES, MAX_REGISTER_BYTES, Proposal, Register,
};
use crate::protocol::{DeploymentFile, Deployments};
use crate::store::files::{self, FileError};

/// The register as a command last had it from the chain or, beside the seal key, as the chain has it.
pub const EPOCHS_FILE: &str = "epochs.bin";

fn read(folder: &Path) -> Result<Vec<u8>, FileError> {
    files::read(&folder.join(EPOCHS_FILE), 2 * MAX_REGISTER_BYTES)
}

/// Has `deployments` know the epochs that `folder` remembers. A file that cannot be used is passed
/// over, since the chain tells them again.
pub fn recall(folder: &Path, deployments: &Deployments) {
    let Ok(bytes) = read(folder) else { return };
    match Register::decode(deployments.first(), bytes.into()) {
        Ok(register) => deployments.recall(register),
        Err(error) => tracing::warn!("{EPOCHS_FILE} is passed over: {error}"),
    }
}

/// Has `folder` remember a register.
pub fn remember(folder: &Path, register: &Register) -> Result<(), FileError> {
    let path = folder.join(EPOCHS_FILE);
    if register.digest().is_none() {
        _ = fs::remove_file(path);
        return Ok(());
    }
    let encoded = register.encode();
    if read(folder).is_ok_and(|stored| stored == encoded) {
        return Ok(());
    }
    files::replace(&path, &encoded)
}

/// Reads a proposal, with the deployment before it if the file has that. It checks no signature.
pub fn read_proposal(path: &Path) -> Result<(Proposal, Option<DeploymentFile>), FileError> {
    let text = files::read_text(path, MAX_PROPOSAL_BYTES)?;
    Proposal::from_json(text.as_bytes()).map_err(|error| FileError::invalid(path, error))
}

/// The same for an approval.
pub fn read_approval(path: &Path) -> Result<Approval, FileError> {
    let text = files::read_text(path, MAX_APPROVAL_BYTES)?;
    Approval::from_json(text.as_bytes()).map_err(|error| FileError::invalid(path, error))
}
