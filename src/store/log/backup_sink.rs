//! Writing a backup of the chain's store: its log up to one head, its proofs and its time.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::ordering::{AppendError, ChainLog};
use super::rows::Rows;
use crate::base::Time;
use crate::coding::IncorrectCodingProof;
use crate::protocol::Deployments;
use crate::protocol::chain_rules::Verified;
use crate::protocol::epochs::Register;
use crate::protocol::pages::{Page, SealedHead};
use crate::store::backup::{Contents, Part, Sink, WriteError};
use crate::store::buffered::Buffered;
use crate::store::chain_folder::ChainFolder;
use crate::store::folder::FolderError;
use crate::store::table::{StoreError, Table};

/// A proof that is on its way.
struct Arriving {
    length: usize,
    bytes: Vec<u8>,
}

/// A new chain's store, which is being written from a backup. It holds one page or one proof in
/// memory.
pub struct ChainSink {
    table: Arc<dyn Table>,
    deployments: Deployments,
    arriving: Option<Arriving>,
    contents: Contents,
}

impl ChainSink {
    /// A store in the empty folder `path`, which is left without a label.
    pub fn create(path: &Path, deployments: Deployments) -> Result<Self, FolderError> {
        let table = ChainFolder::open(path, deployments.first().digest())?;
        table.folder().remove_label()?;
        Ok(Self::new(Arc::new(table), deployments))
    }

    /// A store in an empty `table`.
    pub fn new(table: Arc<dyn Table>, deployments: Deployments) -> Self {
        Self {
            table,
            deployments,
            arriving: None,
            contents: Contents::empty(),
        }
    }

    fn log(&self) -> Result<ChainLog, StoreError> {
        ChainLog::open(self.table.clone())
    }

    /// The running hash is worked out afresh from the rows, and must be the page's.
    fn take_page(&mut self, encoded: Bytes) -> Result<(), WriteError> {
        let page = Page::decode(encoded.clone())?;
        let changes = Buffered::new(self.table.clone());
        let rows = Rows(&changes);
        for entry in page.entries() {
            rows.append(entry.fact.clone(), None)?;
        }
        if page.entries().is_empty() || rows.tip()?.mark != page.end() {
            return Err(WriteError::unfit("a page does not lead on from the last"));
        }
        changes.flush(|| ())?;
        self.contents.height = page.end().height;
        self.contents.bytes += encoded.len() as u64;
        Ok(())
    }

    fn begin_proof(&mut self, length: u64) -> Result<(), WriteError> {
        if length > self.deployments.largest_proof() as u64 {
            return Err(WriteError::unfit("a proof is longer than any can be"));
        }
        self.go_on(Arriving {
            length: length as usize,
            bytes: Vec::new(),
        })
    }

    fn go_on(&mut self, arriving: Arriving) -> Result<(), WriteError> {
        if arriving.bytes.len() < arriving.length {
            self.arriving = Some(arriving);
            return Ok(());
        }
        self.take_proof(arriving.bytes.into())
    }

    /// The running hash does not cover a proof, so it is verified. Without one that fails, the
    /// block is still invalid.
    fn take_proof(&mut self, encoded: Bytes) -> Result<(), WriteError> {
        let length = encoded.len() as u64;
        let proof = IncorrectCodingProof::decode(encoded).ok();
        let block = proof.as_ref().map(|proof| proof.header.commitment());
        let verified = proof.and_then(|proof| Verified::proof(&self.deployments, proof).ok());
        let Some(proof) = verified else {
            self.contents.note_damage(block);
            return Ok(());
        };
        let log = self.log()?;
        let record = log.lookup(proof.get().header.commitment())?.record;
        if !record.is_some_and(|record| record.lacks_proof) {
            return Err(WriteError::unfit("a proof is of no conviction in the log"));
        }
        log.convict(&proof).map_err(|error| match error {
            AppendError::Store(error) => error.into(),
            AppendError::Rejected(rejection) => WriteError::unfit(rejection),
        })?;
        self.contents.proofs += 1;
        self.contents.bytes += length;
        Ok(())
    }

    fn end(&mut self, head: Option<SealedHead>, wall: Time) -> Result<(), WriteError> {
        let log = self.log()?;
        let reached = log.tip()?.mark;
        let Some(head) = head.filter(|head| head.mark == reached) else {
            return Err(WriteError::unfit("its log does not end at its head"));
        };
        // Any node may vote between the backup and its use.
        log.note_any_follower()?;
        Ok(log.advance(head.time, wall)?)
    }
}

impl Sink for ChainSink {
    fn take(&mut self, part: Part) -> Result<(), WriteError> {
        match (part, self.arriving.take()) {
            (Part::Page(encoded), None) => self.take_page(encoded),
            (Part::Proof(length), None) => self.begin_proof(length),
            (Part::Data(data), Some(mut arriving))
                if data.len() <= arriving.length - arriving.bytes.len() =>
            {
                arriving.bytes.extend(data);
                self.go_on(arriving)
            }
            (Part::Pause, None) => Ok(()),
            (Part::End { head, wall }, None) => self.end(head, wall),
            _ => Err(WriteError::unfit("its parts are out of order")),
        }
    }

    fn take_epochs(&mut self, register: &Register) -> Result<(), StoreError> {
        self.log()?.store_epochs(register)
    }

    fn contents(&self) -> &Contents {
        &self.contents
    }
}
