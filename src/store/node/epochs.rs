//! What a node's store keeps of epochs: the register, and whether the node has taken its seats.

use bytes::BufMut;

use super::index::{kind, set};
use super::register_files;
use super::state::NodeStore;
use crate::base::codec::Reader;
use crate::base::sync::lock;
use crate::base::{OutlineDigest, ProposalDigest};
use crate::store::table::{StoreError, Table};

impl NodeStore {
    /// Has its deployments know at least the epochs that are on the disk.
    pub(super) fn recall_epochs(&self) {
        if let Some(stored) = register_files::read(&*self.disk, &self.deployments.first()) {
            self.deployments.recall(stored);
        }
    }

    /// Stores what its deployments know of epochs, unless this process has done so. Returns the
    /// digest of that.
    pub fn save_epochs(&self) -> Result<Option<OutlineDigest>, StoreError> {
        let mut saved = lock(&self.saved_epochs);
        let register = self.deployments.register();
        if *saved == register.digest() {
            return Ok(*saved);
        }
        register_files::write(&*self.disk, &register)?;
        *saved = register.digest();
        if self.has_strangers()? {
            // Those certificates may be of an epoch that is known now.
            self.index.set_broken(true);
            self.rebuild_index()?;
        }
        Ok(*saved)
    }

    /// Notes that the log has a certificate of a deployment that is not known, as it has for a store
    /// that has lost its register.
    pub(super) fn note_stranger(&self) -> Result<(), StoreError> {
        self.index.write(vec![set(vec![kind::STRANGERS], |_| ())])
    }

    /// Whether that has been noted. A committed share may then look uncommitted.
    pub(super) fn has_strangers(&self) -> Result<bool, StoreError> {
        Ok(self.index.get(&[kind::STRANGERS])?.is_some())
    }

    /// Whether every block of a past epoch has been held against the seats that the node has in the
    /// epoch with this proposal. An index that is made again forgets that, as it forgets the result.
    pub fn has_taken_seats(&self, proposal: ProposalDigest) -> Result<bool, StoreError> {
        let _entered = self.enter();
        let noted = self.index.value(&[kind::SEATED], Reader::array)?;
        Ok(noted.map(ProposalDigest::from_bytes) == Some(proposal))
    }

    /// Notes that it has.
    pub fn note_seats_taken(&self, proposal: ProposalDigest) -> Result<(), StoreError> {
        let _entered = self.enter_to_change()?;
        let row = set(vec![kind::SEATED], |value| {
            value.put_slice(proposal.as_bytes())
        });
        self.index.write(vec![row])
    }
}
