//! A node and a disk that do as the real ones do, but for what a test changes.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, RwLock};
use std::time::Duration;

use bytes::Bytes;
use cito::internal::base::{Commitment, DeploymentDigest, Height, Time};
use cito::internal::coding::Listing;
use cito::internal::node::{
    Behaviour, LogCopy, NodeService, NodeStatus, Offer, Repaired, ScrubReport,
};
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, Page, SealKey};
use cito::internal::protocol::{CallError, Signature};
use cito::internal::store::disk::{Disk, DiskFile, FileName, SegmentName};
use cito::internal::store::node_folder::NodeFolder;
use cito::internal::store::{StoreError, Table};
use cito::internal::transport::Peer;
use cito::internal::transport::frames::Frames;

use super::files::space;

/// What a node tells a chain that asks for its copy of the log.
#[derive(Debug, Clone, Copy)]
pub enum Lie {
    /// The true log and one more entry, which convicts its first block, at a time that is years
    /// ahead. It is sealed with a key of the node's own.
    Forged,
    /// The same under the seal of the true log.
    Grafted,
    /// The true pages, each with a bit flipped.
    Altered,
    /// The true head, and none of its entries.
    Withheld,
    /// A head far ahead, and then one page after another that has nothing in it.
    Trickle,
    /// No answer.
    Silence,
}

/// How a test steers a node, and what it learns of it.
#[derive(Default)]
pub struct Script {
    pub lie: Mutex<Option<Lie>>,
    /// The calls for the log that it has lied to.
    pub lies_told: AtomicU64,
    /// Fetches wait while this is written.
    pub fetch_gate: tokio::sync::RwLock<()>,
    /// The fetches that have come in.
    pub fetches: AtomicU64,
    /// The calls of a repair that have been answered or given up.
    pub repairs_ended: AtomicU64,
}

impl Script {
    /// Has a node follow this script. It rebuilds nothing by itself.
    pub fn steer(self: &Arc<Self>, service: NodeService) -> NodeService {
        let meddler = Meddler {
            honest: service.behaviour(),
            deployment: service.deployments().current().digest(),
            script: self.clone(),
        };
        service.with_behaviour(Arc::new(meddler))
    }
}

struct Meddler {
    honest: Arc<dyn Behaviour>,
    deployment: DeploymentDigest,
    script: Arc<Script>,
}

impl Meddler {
    fn own_key(&self) -> SealKey {
        SealKey::new(&[7; 32], self.deployment)
    }

    async fn forge(&self) -> Result<(Page, LogCopy), CallError> {
        let truth = self.honest.log(Some(Height::EMPTY)).await?;
        let entries_of = |page: &Bytes| Page::decode(page.clone()).unwrap().entries().to_vec();
        let mut entries: Vec<LogEntry> = truth.pages.iter().flat_map(entries_of).collect();
        entries.push(LogEntry {
            height: Height::new(entries.len() as u64 + 1),
            fact: Fact::Convicted(entries[0].fact.commitment()),
        });
        let time = truth.latest.unwrap().time + Duration::from_secs(1 << 28);
        Ok((self.own_key().seal(Mark::start(), entries, time), truth))
    }
}

/// The copy that consists of this page, whose bytes are `encoded`.
fn showing(page: &Page, encoded: Vec<u8>, after: Option<Height>) -> LogCopy {
    let is_asked_for = after.is_some_and(|after| after < page.end().height);
    LogCopy {
        latest: Some(*Page::decode(encoded.clone().into()).unwrap().head()),
        marks: vec![page.end()],
        pages: Vec::from_iter(is_asked_for.then(|| encoded.into())),
    }
}

/// Counts when it is dropped.
struct Ending<'a>(&'a AtomicU64);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

#[tonic::async_trait]
impl Behaviour for Meddler {
    async fn store(
        &self,
        peer: Peer,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        self.honest.store(peer, offer, frames).await
    }

    async fn fetch(
        &self,
        peer: Peer,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError> {
        self.script.fetches.fetch_add(1, Ordering::Relaxed);
        drop(self.script.fetch_gate.read().await);
        self.honest.fetch(peer, commitment, wanted).await
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        self.honest.status(commitment).await
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        let _ending = Ending(&self.script.repairs_ended);
        self.honest.repair(after).await
    }

    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        self.honest.scrub(cursor).await
    }

    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError> {
        let mut copy = self.honest.log(after).await?;
        let Some(lie) = *self.script.lie.lock().unwrap() else {
            return Ok(copy);
        };
        if after.is_some() || matches!(lie, Lie::Silence) {
            self.script.lies_told.fetch_add(1, Ordering::Relaxed);
        }
        match lie {
            Lie::Forged => {
                let (page, _) = self.forge().await?;
                copy = showing(&page, page.encode(), after);
            }
            Lie::Grafted => {
                let (page, truth) = self.forge().await?;
                let sealed = Page::from(truth.latest.unwrap()).encode();
                let mut encoded = page.encode();
                // A page ends in the name of the key and the MAC.
                encoded.truncate(encoded.len() - 40);
                encoded.extend(&sealed[sealed.len() - 40..]);
                copy = showing(&page, encoded, after);
            }
            Lie::Altered => {
                for page in &mut copy.pages {
                    let mut bytes = page.to_vec();
                    bytes[page.len() / 2] ^= 1;
                    *page = bytes.into();
                }
            }
            Lie::Withheld => copy.pages.clear(),
            Lie::Trickle => {
                tokio::time::sleep(Duration::from_millis(100)).await;
                let at = |height| Mark {
                    height: Height::new(height),
                    ..Mark::start()
                };
                let next = after.map_or(0, Height::number) + 1;
                let page = self.own_key().seal(at(next), Vec::new(), Time::START);
                copy.marks = vec![at(1 << 60)];
                copy.pages = vec![page.encode().into()];
            }
            Lie::Silence => std::future::pending().await,
        }
        Ok(copy)
    }

    async fn heal(&self) -> Result<bool, CallError> {
        Ok(false)
    }
}

/// A node's folder on a disk whose size a test sets, and which it can hold up.
pub struct SmallDisk {
    folder: NodeFolder,
    controls: Arc<Controls>,
}

/// The controls of a [`SmallDisk`].
pub struct Controls {
    path: PathBuf,
    /// What the folder may take in all.
    pub capacity: AtomicU64,
    /// No file is opened while this is written.
    pub gate: RwLock<()>,
    /// The calls to open a file that have come in.
    pub opened: AtomicU64,
}

impl Controls {
    /// For the folder at `path`, which has ample room for now.
    pub fn of(path: PathBuf) -> Arc<Self> {
        Arc::new(Self {
            path,
            capacity: u64::MAX.into(),
            gate: RwLock::default(),
            opened: 0.into(),
        })
    }

    pub fn wrap(self: &Arc<Self>, folder: NodeFolder) -> Arc<dyn Disk> {
        let controls = self.clone();
        Arc::new(SmallDisk { folder, controls })
    }
}

impl Disk for SmallDisk {
    fn segments(&self) -> Result<Vec<SegmentName>, StoreError> {
        self.folder.segments()
    }

    fn open(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        self.controls.opened.fetch_add(1, Ordering::Relaxed);
        drop(self.controls.gate.read());
        self.folder.open(name)
    }

    fn create(&self, name: FileName) -> Result<Arc<dyn DiskFile>, StoreError> {
        self.folder.create(name)
    }

    fn remove(&self, name: FileName) -> Result<(), StoreError> {
        self.folder.remove(name)
    }

    fn room(&self) -> u64 {
        let capacity = self.controls.capacity.load(Ordering::Relaxed);
        capacity.saturating_sub(space(&self.controls.path))
    }

    fn index(&self) -> Arc<dyn Table> {
        self.folder.index()
    }

    fn check_index(&self) -> Result<(), StoreError> {
        self.folder.check_index()
    }

    fn clear_index(&self) -> Result<(), StoreError> {
        self.folder.clear_index()
    }

    fn shrink_index(&self) -> Result<(), StoreError> {
        self.folder.shrink_index()
    }
}
