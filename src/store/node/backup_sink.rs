//! Writing a backup of a node's store: its records in fresh segments, and its latest head.
//!
//! There is no index, which the first start makes. The notes do not say whether the node has lost
//! votes, so it asks the chain, and counts toward f for a horizon.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::notes::Notebook;
use super::register_files;
use crate::base::v2::store::{CHUNK_BYTES, FOLLOWED_PAGE, FrameV2, MENDED_PAGE, PieceV2};
use crate::base::{DeploymentDigest, NodeName};
use crate::protocol::epochs::Register;
use crate::protocol::pages::{Page, SealedHead};
use crate::store::backup::{Contents, DATA_BYTES, Part, Sink, WriteError};
use crate::store::disk::{Disk, DiskFile, FileName, RESERVE_BYTES, SegmentName, ShelfName};
use crate::store::folder::FolderError;
use crate::store::node_folder::NodeFolder;
use crate::store::record::{MAX_FRONT_BYTES, checksum_of, encode_front};
use crate::store::shelf::SEGMENT_BYTES;
use crate::store::table::StoreError;

/// The segment that is being filled.
struct Segment {
    name: SegmentName,
    file: Arc<dyn DiskFile>,
    /// The bytes of its whole records.
    length: u64,
}

/// A record whose body is on its way. Its front is written last, when the checksums are known.
struct Arriving {
    segment: Segment,
    frame: FrameV2,
    description: Bytes,
    checksums: Vec<u8>,
    received: u64,
    /// What the sender gave as its [`checksum_of`]. A page has its running hash instead.
    expected: Option<u32>,
    /// Whether it is the first of a share.
    starts_share: bool,
}

/// A new node's store, which is being written from a backup.
pub struct NodeSink {
    disk: Arc<dyn Disk>,
    /// `None` before the first record, and while `arriving` has it.
    segment: Option<Segment>,
    arriving: Option<Arriving>,
    contents: Contents,
}

impl NodeSink {
    /// A store in the empty folder `path`, which is left without a label.
    pub fn create(
        path: &Path,
        node: NodeName,
        deployment: DeploymentDigest,
    ) -> Result<Self, FolderError> {
        let disk = NodeFolder::open(path, node, deployment)?;
        disk.folder().remove_label()?;
        Ok(Self::new(Arc::new(disk)))
    }

    /// A store on an empty `disk`.
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        Self {
            disk,
            segment: None,
            arriving: None,
            contents: Contents::empty(),
        }
    }

    /// The segment for the next record of a shelf.
    fn segment_for(&mut self, shelf: ShelfName) -> Result<Segment, WriteError> {
        let number = match self.segment.take() {
            None => 1,
            Some(last) if last.name.shelf == shelf && last.length < SEGMENT_BYTES => {
                return Ok(last);
            }
            Some(last) if last.name.shelf == ShelfName::Shares && shelf == ShelfName::Log => {
                return Err(WriteError::unfit("a page comes after a share"));
            }
            Some(last) => {
                last.file.sync()?;
                let is_same_shelf = last.name.shelf == shelf;
                1 + if is_same_shelf { last.name.number } else { 0 }
            }
        };
        let name = SegmentName::fresh(shelf, number);
        Ok(Segment {
            name,
            file: self.disk.create(FileName::Segment(name))?,
            length: 0,
        })
    }

    fn begin(
        &mut self,
        shelf: ShelfName,
        description: Bytes,
        body_bytes: u64,
    ) -> Result<Arriving, WriteError> {
        let segment = self.segment_for(shelf)?;
        let frame = FrameV2 {
            marker: segment.name.marker,
            description_bytes: description.len().try_into().unwrap_or(u32::MAX),
            body_bytes,
        };
        if frame.front_bytes() > MAX_FRONT_BYTES {
            return Err(WriteError::unfit("a record is longer than any can be"));
        }
        // A service may live on the same disk.
        if self.disk.room() < frame.front_bytes() + body_bytes + 2 * RESERVE_BYTES {
            return Err(StoreError::Full.into());
        }
        Ok(Arriving {
            segment,
            frame,
            description,
            checksums: Vec::new(),
            received: 0,
            expected: None,
            starts_share: false,
        })
    }

    fn take_page(&mut self, description: Bytes) -> Result<(), WriteError> {
        let Some(&kind @ (FOLLOWED_PAGE | MENDED_PAGE)) = description.first() else {
            return Err(WriteError::unfit("a page is of no known kind"));
        };
        let page = Page::decode(description.slice(1..))?;
        if kind == FOLLOWED_PAGE {
            self.contents.height = page.end().height;
        }
        let arriving = self.begin(ShelfName::Log, description, 0)?;
        self.go_on(arriving)
    }

    fn take_data(&mut self, mut arriving: Arriving, data: Bytes) -> Result<(), WriteError> {
        let length = DATA_BYTES.min(arriving.frame.body_bytes - arriving.received);
        if data.len() as u64 != length {
            return Err(WriteError::unfit("a piece of a share has the wrong length"));
        }
        for chunk in data.chunks(CHUNK_BYTES as usize) {
            let checksum = crc32fast::hash(chunk);
            arriving.checksums.extend(checksum.to_be_bytes());
        }
        let offset = arriving.segment.length + arriving.frame.front_bytes() + arriving.received;
        arriving.segment.file.write(offset, &[data])?;
        arriving.received += length;
        self.contents.bytes += length;
        self.go_on(arriving)
    }

    /// Ends a record whose body has all come, and otherwise waits for more of it.
    fn go_on(&mut self, arriving: Arriving) -> Result<(), WriteError> {
        if arriving.received < arriving.frame.body_bytes {
            self.arriving = Some(arriving);
            return Ok(());
        }
        let checksum = checksum_of(&arriving.description, &arriving.checksums);
        if arriving.expected.is_some_and(|sent| sent != checksum) {
            return Err(WriteError::unfit("a share does not match its checksum"));
        }
        let front = encode_front(&arriving.frame, &arriving.description, &arriving.checksums);
        let front_bytes = front.len() as u64;
        let mut segment = arriving.segment;
        segment.file.write(segment.length, &[front])?;
        segment.length += front_bytes + arriving.received;
        self.segment = Some(segment);
        self.contents.bytes += front_bytes;
        self.contents.shares += u64::from(arriving.starts_share);
        Ok(())
    }

    /// Takes back the record that was begun, if any.
    fn abandon(&mut self, arriving: Option<Arriving>) -> Result<(), WriteError> {
        if let Some(arriving) = arriving {
            arriving.segment.file.truncate(arriving.segment.length)?;
            self.contents.bytes -= arriving.received;
            self.segment = Some(arriving.segment);
        }
        Ok(())
    }

    fn end(&mut self, latest: Option<SealedHead>) -> Result<(), WriteError> {
        if let Some(segment) = self.segment.take() {
            segment.file.sync()?;
        }
        let notebook = Notebook::default();
        notebook.change(|notes| notes.latest = latest);
        Ok(notebook.save(&*self.disk)?)
    }
}

impl Sink for NodeSink {
    fn take(&mut self, part: Part) -> Result<(), WriteError> {
        match (part, self.arriving.take()) {
            (Part::Page(description), None) => self.take_page(description),
            (
                Part::Share {
                    description,
                    body_bytes,
                    checksum,
                },
                None,
            ) => {
                let piece = PieceV2::decode(description.clone())?;
                let mut arriving = self.begin(ShelfName::Shares, description, body_bytes)?;
                arriving.expected = Some(checksum);
                arriving.starts_share = piece.sequence == 0 && !piece.held.is_empty();
                self.go_on(arriving)
            }
            (Part::Data(data), Some(arriving)) => self.take_data(arriving, data),
            (Part::Dropped, arriving) => self.abandon(arriving),
            (Part::Damaged(block), arriving) => {
                self.contents.note_damage(block);
                self.abandon(arriving)
            }
            (Part::Pause, None) => Ok(()),
            (Part::End { head, .. }, None) => self.end(head),
            _ => Err(WriteError::unfit("its parts are out of order")),
        }
    }

    fn take_epochs(&mut self, register: &Register) -> Result<(), StoreError> {
        register_files::write(&*self.disk, register)
    }

    fn contents(&self) -> &Contents {
        &self.contents
    }
}
