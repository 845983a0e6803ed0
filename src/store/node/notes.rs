//! The few facts that a node must be able to store on a full disk, since it may delete nothing
//! before it has. They are written in place, to two slots in turn, so a crash leaves one whole.

use crate::base::Time;
use crate::base::v2::store::NotesV2;
use crate::protocol::pages::SealedHead;
use crate::store::disk::{Disk, FileName};
use crate::store::table::{StoreError, unless_damaged};

/// A node's notes. The default is those of a new store.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Notes {
    /// The head with the latest time that the node has seen.
    pub latest: Option<SealedHead>,
    /// Until when a vote may be used whose share was on an earlier disk. `None` until the chain has
    /// said whether there was one.
    pub exposed_until: Option<Time>,
}

/// The notes as they stand, and as they are on the disk.
#[derive(Default)]
pub struct Notebook {
    /// What [`Self::save`] writes.
    pub notes: Notes,
    saved: Option<Notes>,
    count: u64,
}

impl Notebook {
    /// Reads the newer slot that is whole. With none, the notes are those of a new store.
    pub fn open(disk: &dyn Disk) -> Result<Self, StoreError> {
        let Some(file) = unless_damaged(disk.open(FileName::Notes))? else {
            return Ok(Self::default());
        };
        let mut slots = Vec::new();
        for start in [0, NotesV2::SLOT_BYTES] {
            let slot = unless_damaged(file.read(start..start + NotesV2::SLOT_BYTES))?;
            slots.extend(slot.and_then(|slot| NotesV2::decode(slot).ok()));
        }
        let Some(stored) = slots.into_iter().max_by_key(|stored| stored.count) else {
            return Ok(Self::default());
        };
        let exposed_until = Time::from_millis(stored.exposed_until);
        Ok(Self {
            notes: Notes {
                latest: stored.latest.map(SealedHead::from_stored),
                exposed_until: (exposed_until < Time::NEVER).then_some(exposed_until),
            },
            saved: None,
            count: stored.count,
        })
    }

    /// Returns once the notes survive a crash.
    pub fn save(&mut self, disk: &dyn Disk) -> Result<(), StoreError> {
        if self.saved == Some(self.notes) {
            return Ok(());
        }
        // The first save fills both slots, which makes room for the later ones and mends damage.
        let writes = if self.saved.is_some() { 1 } else { 2 };
        let file = disk.create(FileName::Notes)?;
        for _ in 0..writes {
            let stored = NotesV2 {
                count: self.count + 1,
                exposed_until: self.notes.exposed_until.unwrap_or(Time::NEVER).millis(),
                latest: self.notes.latest.map(SealedHead::to_stored),
            };
            let offset = stored.count % 2 * NotesV2::SLOT_BYTES;
            file.write(offset, &[stored.encode().into()])?;
            file.sync()?;
            self.count = stored.count;
        }
        self.saved = Some(self.notes);
        Ok(())
    }
}
