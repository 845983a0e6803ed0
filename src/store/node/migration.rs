//! Moving the shares of a data folder of version 1 into the present store, in that same folder.
//!
//! The old database is only read until every share is in both, so an interrupted migration goes on
//! where it stopped, and release 1 can still open the folder. Only if the disk fills up are the
//! moved shares deleted from the old database early, to make room for the rest.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use super::block::stored_time;
use super::keeping::{KeepError, Terms};
use super::old_shares::{self, OldShare, OldShares};
use super::state::NodeStore;
use crate::base::v1::label;
use crate::base::v2::store::FOLDER_VERSION;
use crate::base::{Commitment, Time};
use crate::store::database::{Check, Database};
use crate::store::disk::DiskFile;
use crate::store::folder::{DATABASE_FILE, DataFolder, FolderError, FolderProblem};
use crate::store::node_folder::NodeFolder;
use crate::store::quota::Account;
use crate::store::table::{StoreError, Table, unless_damaged};
use crate::telemetry::metrics::METRICS;

/// The index is written after so many shares.
const SHARES_A_CHECKPOINT: u64 = 1024;
/// A transaction takes no further share once it deletes this many keys.
const DELETES_AT_ONCE: usize = 8192;

impl NodeStore {
    /// Moves every share of version 1 in `folder`, which must be this store's, and then deletes the
    /// old database. With none, it does nothing. It must end before the store is put to other use.
    pub fn migrate(&self, folder: &NodeFolder) -> Result<(), FolderError> {
        let folder = folder.folder();
        let file = folder.path().join(DATABASE_FILE);
        if !file.try_exists().map_err(|error| folder.refuse(error))? {
            return Ok(());
        }
        let migration = Migration {
            store: self,
            folder,
            file,
            refused: BTreeSet::new(),
        };
        migration.run().map_err(|error| {
            folder.refuse(match error {
                StoreError::Full => FolderProblem::NoRoomToMigrate,
                StoreError::Damaged(reason) => {
                    FolderProblem::Damaged(format!("{DATABASE_FILE}: {reason}"))
                }
                error => error.into(),
            })
        })
    }
}

/// How far one reading of the old database got.
#[derive(Clone, Copy)]
enum Pass {
    Complete,
    /// The disk filled up at the share of this block.
    FullAt(Commitment),
}

struct Migration<'a> {
    store: &'a NodeStore,
    folder: &'a DataFolder,
    /// The old database.
    file: PathBuf,
    /// The blocks whose share was found, and is damaged.
    refused: BTreeSet<Commitment>,
}

impl Migration<'_> {
    fn run(mut self) -> Result<(), StoreError> {
        let node = self.store.node.number();
        let version = label::VERSION;
        tracing::info!(node, "migrating the data folder from version {version}");
        let expected = old_shares::count(&self.open_to_read()?)?;
        let mut is_checked = false;
        while let Pass::FullAt(end) = self.move_shares()? {
            if !std::mem::replace(&mut is_checked, true) {
                // One with a damaged page is never written to. It can still be migrated, given room.
                let whole = unless_damaged(Database::open_untouched(&self.file, Check::Whole))?;
                whole.ok_or(StoreError::Full)?;
            }
            tracing::info!(node, "the disk is full, so {DATABASE_FILE} must shrink");
            self.make_room(end)?;
        }

        self.store.shares.sync()?;
        let shares = self.store.usage()?.shares;
        let missing = expected.map_or(1, |expected| expected.saturating_sub(shares));
        self.note_losses(missing.max(self.refused.len() as u64));
        self.folder.write_label()?;
        fs::remove_file(&self.file)?;
        self.folder.sync()?;
        _ = self.store.checkpoint();
        tracing::info!(node, shares, "the data folder has been migrated");
        Ok(())
    }

    /// A node that has lost a share may have voted for it, and then counts toward f for a while,
    /// like one that has lost its disk. That is what it assumes unless it is told otherwise here.
    fn note_losses(&self, lost: u64) {
        if lost == 0 {
            return self.store.note_past(false, Time::START, Duration::ZERO);
        }
        METRICS.damage.add("share", lost);
        let node = self.store.node.number();
        tracing::warn!(
            node,
            lost,
            "{DATABASE_FILE} is damaged: lost shares of committed blocks will be rebuilt"
        );
    }

    fn open_to_read(&self) -> Result<Database, StoreError> {
        Database::open_untouched(&self.file, Check::Least)
    }

    fn move_shares(&mut self) -> Result<Pass, StoreError> {
        let old = &self.open_to_read()?;
        let mut shares = OldShares::of(old)?;
        let mut seen = 0;
        while let Some(share) = shares.next_share()? {
            let commitment = share.header.commitment();
            match self.move_share(old, &share) {
                Ok(()) => {}
                Err(KeepError::Store(StoreError::Full)) => return Ok(Pass::FullAt(commitment)),
                Err(KeepError::Store(error @ StoreError::Failed(_))) => return Err(error),
                Err(error) => self.refuse(commitment, &error)?,
            }
            seen += 1;
            if seen % SHARES_A_CHECKPOINT == 0 {
                // The records are what counts, and the index can be made from them.
                _ = self.store.checkpoint();
            }
        }
        Ok(Pass::Complete)
    }

    fn refuse(&mut self, commitment: Commitment, error: &KeepError) -> Result<(), StoreError> {
        // Then the damage is in the new index, and the share must not be given up for it.
        if self.store.index.is_broken() {
            return Err(StoreError::Failed("its index must be made again".into()));
        }
        if self.refused.insert(commitment) {
            let node = self.store.node.number();
            tracing::warn!(node, %commitment, "a share cannot be migrated: {error}");
        }
        Ok(())
    }

    fn move_share(&self, old: &Database, share: &OldShare) -> Result<(), KeepError> {
        if self.is_moved(share)? {
            return Ok(());
        }
        let account = Account::new(String::from_utf8_lossy(&share.stored.account));
        for delivery in share.verify(old, &self.store.deployments, self.store.node)? {
            let terms = Terms {
                deadline: Time::from_millis(share.stored.deadline),
                kept_until: stored_time(share.stored.kept_until),
                account: &account,
                is_charged: false,
                is_synced: false,
            };
            self.store.store(&delivery, terms)?;
        }
        Ok(())
    }

    /// Whether all of a share can be read back from the new store, on terms no worse.
    fn is_moved(&self, share: &OldShare) -> Result<bool, StoreError> {
        let commitment = share.header.commitment();
        let moved = self.store.catalogue.block(commitment)?;
        let has_terms = moved.deadline >= Time::from_millis(share.stored.deadline)
            && moved.kept_until >= stored_time(share.stored.kept_until);
        if !moved.has_share() || !has_terms {
            return Ok(false);
        }
        let record = unless_damaged(self.store.read_whole(commitment, &moved))?;
        Ok(record.is_some_and(|record| record.held.is_superset(&share.held)))
    }

    /// Deletes the moved shares before that of `end` from the old database, and gives their space
    /// back. If that gains nothing, the disk is full for good.
    fn make_room(&self, end: Commitment) -> Result<(), StoreError> {
        let used = || fs::metadata(&self.file).map(|metadata| metadata.blocks());
        let used_before = used()?;
        self.store.shares.sync()?;
        // The deletes need a little room too. Those that were made before that ran out will give it.
        unless_full(self.delete_moved(end))?;
        self.punch_unused()?;
        let has_deleted = self.folder.version().ok().flatten() == Some(FOLDER_VERSION);
        if has_deleted && used()? >= used_before {
            // For a file system without holes. Elsewhere this would fill the holes that the file
            // has, and so take room before it gave any.
            unless_full(Database::open(&self.file).shrink())?;
            self.punch_unused()?;
        }
        match used()? < used_before {
            true => Ok(()),
            false => Err(StoreError::Full),
        }
    }

    fn delete_moved(&self, end: Commitment) -> Result<(), StoreError> {
        let old = Database::open(&self.file);
        let mut shares = OldShares::of(&old)?;
        loop {
            let mut deletes = Vec::new();
            while deletes.len() < DELETES_AT_ONCE
                && let Some(share) = shares.next_share()?
                && share.header.commitment() < end
            {
                if self.is_moved(&share)? {
                    deletes.extend(share.deletes());
                }
            }
            if deletes.is_empty() {
                return Ok(());
            }
            // From here on release 1 would find shares missing.
            self.folder.write_label()?;
            old.write(deletes)?;
        }
    }

    fn punch_unused(&self) -> Result<(), StoreError> {
        let unused = unless_damaged(Database::unused_spans(&self.file))?;
        let file = File::options().write(true).open(&self.file)?;
        for span in unused.ok_or(StoreError::Full)? {
            file.punch(span)?;
        }
        // Some file systems count the space as free only after this.
        Ok(file.sync_all()?)
    }
}

fn unless_full(written: Result<(), StoreError>) -> Result<(), StoreError> {
    match written {
        Err(StoreError::Full) => Ok(()),
        written => written,
    }
}
