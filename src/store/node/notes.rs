//! The few facts that a node must be able to store on a full disk, since it may delete nothing
//! before it has. They are written in place, to two slots in turn, so a crash leaves one whole.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::base::Time;
use crate::base::sync::lock;
use crate::base::v2::store::NotesV2;
use crate::protocol::pages::SealedHead;
use crate::store::disk::{Disk, FileName};
use crate::store::table::{StoreError, unless_damaged};

/// A node's notes. The default is those of a new store.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Notes {
    /// The head with the latest time that the node has seen.
    pub latest: Option<SealedHead>,
    /// Until when a vote may be used whose share the node has lost without a trace. `None` until
    /// the chain has said whether there can be one.
    pub exposed_until: Option<Time>,
}

/// What is on the disk.
#[derive(Default)]
struct Saved {
    /// `None` until this process has written them.
    notes: Option<Notes>,
    count: u64,
}

/// The notes as they stand, and as they are on the disk. Only [`Self::save`] waits for that.
#[derive(Default)]
pub struct Notebook {
    notes: Mutex<Notes>,
    saved: Mutex<Saved>,
    /// Whether this process has found that shares may be gone without a trace.
    has_loss: AtomicBool,
}

impl Notebook {
    /// Reads the newer slot that is whole. With none, the notes are those of a new store.
    pub fn open(disk: &dyn Disk) -> Result<Self, StoreError> {
        let Some(file) = unless_damaged(disk.open(FileName::Notes))? else {
            return Ok(Self::default());
        };
        let mut slots = Vec::new();
        for start in [0, NotesV2::SLOT_BYTES] {
            let read = file.read(start..start + NotesV2::SLOT_BYTES);
            let slot = unless_damaged(read.map_err(StoreError::or_damage))?;
            slots.extend(slot.and_then(|slot| NotesV2::decode(slot).ok()));
        }
        let Some(stored) = slots.into_iter().max_by_key(|stored| stored.count) else {
            return Ok(Self::default());
        };
        let exposed_until = Time::from_millis(stored.exposed_until);
        let notes = Notes {
            latest: stored.latest.map(SealedHead::from_stored),
            exposed_until: (exposed_until < Time::NEVER).then_some(exposed_until),
        };
        let saved = Saved {
            notes: None,
            count: stored.count,
        };
        Ok(Self {
            notes: Mutex::new(notes),
            saved: Mutex::new(saved),
            has_loss: AtomicBool::new(false),
        })
    }

    /// The notes as they stand.
    pub fn notes(&self) -> Notes {
        *lock(&self.notes)
    }

    /// Changes them, in memory.
    pub fn change<T>(&self, change: impl FnOnce(&mut Notes) -> T) -> T {
        change(&mut lock(&self.notes))
    }

    /// Notes, in memory, that shares may be gone without a trace. The chain's next head says until
    /// when that matters.
    pub fn note_loss(&self) {
        self.has_loss.store(true, Ordering::Relaxed);
        self.change(|notes| notes.exposed_until = None);
    }

    /// Whether [`Self::note_loss`] has been called.
    pub fn has_loss(&self) -> bool {
        self.has_loss.load(Ordering::Relaxed)
    }

    /// Returns once the notes survive a crash.
    pub fn save(&self, disk: &dyn Disk) -> Result<(), StoreError> {
        let mut saved = lock(&self.saved);
        if saved.notes == Some(self.notes()) {
            return Ok(());
        }
        let file = disk.create(FileName::Notes)?;
        // Whatever has deleted them may have deleted shares too.
        if saved.notes.is_some() && file.length()? == 0 {
            saved.notes = None;
            self.note_loss();
        }
        let notes = self.notes();
        // The first save fills both slots, which makes room for the later ones and mends damage.
        let writes = if saved.notes.is_some() { 1 } else { 2 };
        for _ in 0..writes {
            let stored = NotesV2 {
                count: saved.count.wrapping_add(1),
                exposed_until: notes.exposed_until.unwrap_or(Time::NEVER).millis(),
                latest: notes.latest.map(SealedHead::to_stored),
            };
            let offset = stored.count % 2 * NotesV2::SLOT_BYTES;
            file.write(offset, &[stored.encode().into()])?;
            file.sync()?;
            saved.count = stored.count;
        }
        saved.notes = Some(notes);
        Ok(())
    }
}
