//! The chain's log as nodes follow and keep it: in pages, each of which ends in a sealed head.
//!
//! A page proves itself to the chain. So a chain that has lost its log can take it back from any
//! node, a page at a time, and no node can add to it or change it.

use bytes::Bytes;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use super::certificate::Certificate;
use crate::base::codec::FormatError;
use crate::base::v2::log::{
    CERTIFICATE, CONVICTION, EntryV2, HeadV2, KEY_NAME_TAG, LINK_TAG, MarkV2, PageV2, SEAL_TAG,
    put_mark,
};
use crate::base::{Commitment, DeploymentDigest, Height, LogHash, Time};

/// A page, or a batch of pages, takes no further entry once it has this many bytes.
pub const PAGE_BYTES: usize = 256 << 10;
/// The most marks with which a node says where its copy stands. They lie ever further apart, so
/// this is enough for any height.
pub const MAX_MARKS: usize = 66;

/// A place in one history of the log. Two logs that share a mark have the same entries up to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    /// The height of the last entry.
    pub height: Height,
    /// The running hash of the entries.
    pub hash: LogHash,
}

impl Mark {
    /// Where every log starts.
    pub fn start() -> Self {
        Self::from_stored((0, [0; 32]))
    }

    /// Where the log stands with one more entry.
    pub fn after(self, entry: &LogEntry) -> Self {
        let mut hashed = LINK_TAG.to_vec();
        put_mark(&mut hashed, self.to_stored());
        entry.to_stored().put(&mut hashed);
        Self {
            height: entry.height,
            hash: LogHash::from_bytes(Sha256::digest(hashed).into()),
        }
    }

    /// The mark as records hold it.
    pub fn to_stored(self) -> MarkV2 {
        (self.height.number(), *self.hash.as_bytes())
    }

    /// The inverse of [`Self::to_stored`].
    pub fn from_stored((height, hash): MarkV2) -> Self {
        Self {
            height: Height::new(height),
            hash: LogHash::from_bytes(hash),
        }
    }
}

/// What an entry says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fact {
    /// The chain took this certificate in time.
    Committed(Certificate),
    /// It took a proof against this block. The proof is left out: it is long, and the block's
    /// shares give it again.
    Convicted(Commitment),
}

impl Fact {
    /// The block that it is about.
    pub fn commitment(&self) -> Commitment {
        match self {
            Self::Committed(certificate) => certificate.header.commitment(),
            Self::Convicted(commitment) => *commitment,
        }
    }
}

/// One entry of the log, as nodes keep it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LogEntry {
    /// Where it stands.
    pub height: Height,
    /// What it says.
    pub fact: Fact,
}

impl LogEntry {
    /// About the bytes that it adds to a page.
    pub fn bytes(&self) -> usize {
        match &self.fact {
            Fact::Committed(certificate) => {
                certificate.header.root().len() + certificate.bitmap.len() + 160
            }
            Fact::Convicted(_) => 48,
        }
    }

    fn to_stored(&self) -> EntryV2 {
        let (kind, body) = match &self.fact {
            Fact::Committed(certificate) => (CERTIFICATE, certificate.encode()),
            Fact::Convicted(commitment) => (CONVICTION, commitment.as_bytes().to_vec()),
        };
        EntryV2 {
            height: self.height.number(),
            kind,
            body: body.into(),
        }
    }

    fn from_stored(stored: EntryV2) -> Result<Self, FormatError> {
        let fact = match (stored.kind, stored.body[..].try_into()) {
            (CERTIFICATE, _) => Fact::Committed(Certificate::decode(stored.body)?),
            (CONVICTION, Ok(hash)) => Fact::Convicted(Commitment::from_bytes(hash)),
            _ => return Err(FormatError::Invalid("kind of entry")),
        };
        Ok(Self {
            height: Height::new(stored.height),
            fact,
        })
    }
}

/// The chain's word that its log stood at a mark, and that no later entry is a certificate with a
/// deadline before `time`. Only the chain can check the seal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SealedHead {
    /// Where the log stood.
    pub mark: Mark,
    /// The chain's time, or [`Time::START`] if the log had gone further already.
    pub time: Time,
    key: [u8; 8],
    tag: [u8; 32],
}

impl SealedHead {
    /// Whether it says that it was sealed with the same key as `other`.
    pub fn has_key_of(&self, other: &Self) -> bool {
        self.key == other.key
    }

    /// The head as records hold it.
    pub fn to_stored(self) -> HeadV2 {
        HeadV2 {
            mark: self.mark.to_stored(),
            time: self.time.millis(),
            key: self.key,
            tag: self.tag,
        }
    }

    /// The inverse of [`Self::to_stored`].
    pub fn from_stored(stored: HeadV2) -> Self {
        Self {
            mark: Mark::from_stored(stored.mark),
            time: Time::from_millis(stored.time),
            key: stored.key,
            tag: stored.tag,
        }
    }
}

/// Some entries in a row, whose running hash leads from `start` to the head. Whether the chain
/// ever said so is for a [`SealKey`] to tell.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Page {
    start: Mark,
    entries: Vec<LogEntry>,
    head: SealedHead,
}

impl Page {
    /// Where the log stood before its entries.
    pub fn start(&self) -> Mark {
        self.start
    }

    /// Where it stood after them.
    pub fn end(&self) -> Mark {
        self.head.mark
    }

    /// Ascending. There are none in a page that only tells the time.
    pub fn entries(&self) -> &[LogEntry] {
        &self.entries
    }

    /// The head at its end.
    pub fn head(&self) -> &SealedHead {
        &self.head
    }

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let stored = PageV2 {
            start: self.start.to_stored(),
            entries: self.entries.iter().map(LogEntry::to_stored).collect(),
            head: self.head.to_stored(),
        };
        stored.encode()
    }

    /// The inverse of [`Self::encode`]. It checks the heights and the running hash.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let stored = PageV2::decode(bytes)?;
        let entries = stored.entries.into_iter().map(LogEntry::from_stored);
        let page = Self {
            start: Mark::from_stored(stored.start),
            entries: entries.collect::<Result<_, _>>()?,
            head: SealedHead::from_stored(stored.head),
        };
        let mut reached = page.start;
        for entry in &page.entries {
            if entry.height <= reached.height {
                return Err(FormatError::Invalid("order of heights"));
            }
            reached = reached.after(entry);
        }
        if reached != page.end() {
            return Err(FormatError::Invalid("running hash"));
        }
        Ok(page)
    }
}

/// The page that has only this head.
impl From<SealedHead> for Page {
    fn from(head: SealedHead) -> Self {
        Self {
            start: head.mark,
            entries: Vec::new(),
            head,
        }
    }
}

/// Entries that the chain is known to have taken: by their seal, or because f+1 nodes agree on
/// them. The log takes no others back, since a certificate alone does not show that it came in
/// time, and its signers may have dropped their shares.
#[derive(Debug, Clone)]
pub struct Vouched {
    pub(super) start: Mark,
    pub(super) entries: Vec<LogEntry>,
}

impl Vouched {
    /// The entries, ascending, each after the mark that it leads on from.
    pub fn steps(&self) -> impl Iterator<Item = (Mark, &LogEntry)> {
        self.entries.iter().scan(self.start, |reached, entry| {
            let after = reached.after(entry);
            Some((std::mem::replace(reached, after), entry))
        })
    }

    /// Where the log stood after them.
    pub fn end(&self) -> Mark {
        self.entries.iter().fold(self.start, Mark::after)
    }
}

/// The chain's secret. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct SealKey {
    mac: Hmac<Sha256>,
    deployment: DeploymentDigest,
    name: [u8; 8],
}

impl SealKey {
    /// The key of the chain that began with this deployment. Its seals count for no other.
    pub fn new(secret: &[u8; 32], deployment: DeploymentDigest) -> Self {
        let mac = Hmac::<Sha256>::new_from_slice(secret).expect("HMAC takes a key of any length");
        let named = mac.clone().chain_update(KEY_NAME_TAG).finalize();
        let mut name = [0; 8];
        name.copy_from_slice(&named.into_bytes()[..8]);
        Self {
            mac,
            deployment,
            name,
        }
    }

    /// The page of these ascending entries after `start`, sealed with the chain's `time`.
    pub fn seal(&self, start: Mark, entries: Vec<LogEntry>, time: Time) -> Page {
        let mark = entries.iter().fold(start, Mark::after);
        let head = SealedHead {
            mark,
            time,
            key: self.name,
            tag: self.mac_of(mark, time).finalize().into_bytes().into(),
        };
        Page {
            start,
            entries,
            head,
        }
    }

    /// Whether this key sealed `head`.
    pub fn has_sealed(&self, head: &SealedHead) -> bool {
        let mac = self.mac_of(head.mark, head.time);
        mac.verify_slice(&head.tag).is_ok()
    }

    /// A page's entries, if this key sealed it.
    pub fn vouch(&self, page: Page) -> Option<Vouched> {
        self.has_sealed(&page.head).then_some(Vouched {
            start: page.start,
            entries: page.entries,
        })
    }

    /// The seal of an outline of epochs that has this content.
    pub(super) fn seal_outline(&self, content: &[u8]) -> [u8; 32] {
        self.outline_mac(content).finalize().into_bytes().into()
    }

    /// Whether that is `seal`.
    pub(super) fn has_sealed_outline(&self, content: &[u8], seal: &[u8; 32]) -> bool {
        self.outline_mac(content).verify_slice(seal).is_ok()
    }

    /// The content starts with a tag of its own, so no head's seal can pass for it.
    fn outline_mac(&self, content: &[u8]) -> Hmac<Sha256> {
        let mac = self.mac.clone().chain_update(content);
        mac.chain_update(self.deployment.as_bytes())
    }

    fn mac_of(&self, mark: Mark, time: Time) -> Hmac<Sha256> {
        self.mac
            .clone()
            .chain_update(SEAL_TAG)
            .chain_update(self.deployment.as_bytes())
            .chain_update(mark.height.number().to_be_bytes())
            .chain_update(mark.hash.as_bytes())
            .chain_update(time.millis().to_be_bytes())
    }
}
