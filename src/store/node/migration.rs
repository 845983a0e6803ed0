//! Moving the shares of a data folder of version 1 into the present store, in that same folder.
//!
//! The old database is only read until every share is in both, so an interrupted migration goes on
//! where it stopped, and release 1 can still open the folder. Only if the disk fills up are the
//! moved shares deleted from the old database early, to make room for the rest.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;

use super::block::stored_time;
use super::keeping::{KeepError, Terms};
use super::state::NodeStore;
use crate::base::Time;
use crate::base::codec::FormatError;
use crate::base::v1::label;
use crate::base::v1::tables::{ShareV1, node_keys};
use crate::coding::{Header, Manifest, SymbolId};
use crate::protocol::node_rules::{Delivery, Intake, Refusal};
use crate::store::buffered::key_after;
use crate::store::database::{Check, Database};
use crate::store::folder::{DATABASE_FILE, DataFolder, FolderProblem};
use crate::store::quota::Account;
use crate::store::table::{Change, Row, StoreError, Table, unless_damaged};
use crate::telemetry::metrics::METRICS;

/// How many shares are listed at a time. The index is written after each such batch.
const BATCH: usize = 256;

/// How far one reading of the old database got.
enum Pass {
    Complete,
    /// The disk filled up at the share with this key.
    FullAt(Vec<u8>),
}

/// Moves every share into `store`, which must be that of `folder`, and deletes the old database.
/// With none, it does nothing.
pub(super) fn migrate(folder: &DataFolder, store: &NodeStore) -> Result<(), FolderProblem> {
    let file = folder.path().join(DATABASE_FILE);
    if !file.try_exists()? {
        return Ok(());
    }
    let node = store.node.number();
    tracing::info!(node, "migrating the data folder from format version 1");
    move_all(folder, store, &file).map_err(|error| match error {
        StoreError::Full => FolderProblem::NoRoomToMigrate,
        StoreError::Damaged(reason) => FolderProblem::Damaged(format!("{DATABASE_FILE}: {reason}")),
        error => error.into(),
    })?;
    let shares = store.usage()?.shares;
    tracing::info!(node, shares, "the data folder has been migrated");
    Ok(())
}

fn move_all(folder: &DataFolder, store: &NodeStore, file: &Path) -> Result<(), StoreError> {
    while let Pass::FullAt(key) = move_shares(store, file)? {
        make_room(folder, file, &key)?;
    }
    // Every vote has its share, as it had before.
    store.note_past(false, Time::START, Duration::ZERO);
    folder.write_label()?;
    fs::remove_file(file)?;
    Ok(folder.sync()?)
}

/// The next shares from the key `from` up to the key `to`.
fn list(old: &Database, from: &[u8], to: &[u8]) -> Result<Vec<Row>, StoreError> {
    old.scan(from, to, BATCH)
}

fn first_key() -> Vec<u8> {
    node_keys::share(&[0; 32])
}

fn move_shares(store: &NodeStore, file: &Path) -> Result<Pass, StoreError> {
    // Each share is verified against its header, so one damaged page costs only what is in it.
    let old = Database::open_untouched(file, Check::Least)?;
    let end = key_after(&node_keys::share(&[0xff; 32]));
    let mut from = first_key();
    loop {
        let rows = list(&old, &from, &end)?;
        let Some((last, _)) = rows.last() else {
            return Ok(Pass::Complete);
        };
        from = key_after(last);
        for (key, value) in rows {
            match move_share(store, &old, value) {
                Ok(()) => {}
                Err(KeepError::Store(StoreError::Full)) => return Ok(Pass::FullAt(key)),
                Err(KeepError::Store(error @ StoreError::Failed(_))) => return Err(error),
                Err(error) => {
                    METRICS.damage.add("share", 1);
                    let node = store.node.number();
                    let commitment = hex::encode(&key[1..]);
                    tracing::warn!(node, %commitment, "a share must be rebuilt: {error}");
                }
            }
        }
        // The records are what counts, and the index can be made from them.
        _ = store.checkpoint();
    }
}

fn move_share(store: &NodeStore, old: &Database, value: Bytes) -> Result<(), KeepError> {
    let share = ShareV1::decode(value).map_err(StoreError::from)?;
    let header = Header::decode(share.header.clone()).map_err(StoreError::from)?;
    let held: BTreeSet<SymbolId> = share
        .held
        .iter()
        .map(|&id| SymbolId::from_stored(id))
        .collect();
    let terms = Terms {
        deadline: Time::from_millis(share.deadline),
        kept_until: stored_time(share.kept_until),
        account: &Account::new(String::from_utf8_lossy(&share.account)),
        is_charged: false,
    };
    let commitment = header.commitment();
    let moved = store.catalogue.block(commitment)?;
    if moved.has_share()
        && moved.deadline >= terms.deadline
        && moved.kept_until >= terms.kept_until
        && let Some(record) = unless_damaged(store.read_whole(commitment, &moved))?
        && record.held.is_superset(&held)
    {
        return Ok(());
    }

    let small = share.small_symbols.into_iter();
    let mut symbols: BTreeMap<SymbolId, Bytes> = small
        .map(|(place, symbol)| (SymbolId::from_stored(place), symbol))
        .collect();
    for &id in &held {
        if let Entry::Vacant(bulk) = symbols.entry(id) {
            let key = node_keys::symbol(commitment.as_bytes(), id.index);
            let symbol = old
                .get(&key)?
                .ok_or(StoreError::from(FormatError::Truncated))?;
            bulk.insert(symbol);
        }
    }
    store.store(&verify(store, header, &held, &symbols)?, terms)
}

/// The share of the highest tier that is `held`, or else stand-ins.
fn verify(
    store: &NodeStore,
    header: Header,
    held: &BTreeSet<SymbolId>,
    symbols: &BTreeMap<SymbolId, Bytes>,
) -> Result<Delivery, Refusal> {
    let deployment = store.deployments.of(&header)?;
    let intake = |tier| Intake::new(&store.deployments, store.node, header.clone(), tier);
    let tiers: Vec<_> = deployment.votes_needed().keys().collect();
    for &tier in tiers.iter().rev() {
        let intake = intake(tier)?;
        if intake.assigned().iter().all(|id| held.contains(id)) {
            return intake.cut_from(symbols);
        }
    }
    let held: Vec<SymbolId> = held.iter().copied().collect();
    let listing = Manifest::fewest(&held)
        .pop()
        .ok_or(Refusal::Unannounced)?
        .listing();
    let manifest = deployment.coding().manifest(listing)?;
    intake(tiers[0])?.stand_in(deployment.coding().cut(symbols, manifest)?)
}

/// Deletes the shares before the key `end` from the old database, and shrinks it. If there are
/// none, no room can be made.
fn make_room(folder: &DataFolder, file: &Path, end: &[u8]) -> Result<(), StoreError> {
    let bytes_before = fs::metadata(file)?.len();
    let untouched = Database::open_untouched(file, Check::Least)?;
    let has_moved_any = !list(&untouched, &first_key(), end)?.is_empty();
    drop(untouched);
    if !has_moved_any && folder.version().ok().flatten() == Some(label::VERSION) {
        return Err(StoreError::Full);
    }
    // From here on release 1 would find shares missing.
    folder.write_label()?;
    let old = Database::open(file);
    while let Some((key, value)) = old.scan(&first_key(), end, 1)?.pop() {
        let held = ShareV1::decode(value).map_or(Vec::new(), |share| share.held);
        let commitment = key.last_chunk().ok_or(FormatError::Truncated)?;
        let symbols = held
            .iter()
            .map(|&(_, index)| node_keys::symbol(commitment, index));
        let mut deletes: Vec<Change> = symbols.map(|key| (key, None)).collect();
        deletes.push((key, None));
        old.write(deletes)?;
    }
    old.shrink()?;
    drop(old);
    if !has_moved_any && fs::metadata(file)?.len() >= bytes_before {
        return Err(StoreError::Full);
    }
    Ok(())
}
