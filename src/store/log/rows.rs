//! Reading and writing the rows of the chain's log. Its heights are consecutive.

use bytes::Bytes;

use crate::base::codec::FormatError;
use crate::base::v1::records::CertificateV1;
use crate::base::v1::tables::chain_keys;
use crate::base::v2::log::chain_keys::{LINKED, WALL, link, taken_at};
use crate::base::{Commitment, Height, LogHash, Time};
use crate::protocol::Certificate;
use crate::protocol::chain_rules::{Head, Record};
use crate::protocol::pages::{Fact, LogEntry, Mark};
use crate::store::table::{Change, StoreError, Table, read_counters, write_counters};

/// How many entries of a log of version 1 gain their links in one transaction.
const LINKS_AT_ONCE: u64 = 4096;

/// Where the log ends, and the chain's time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tip {
    /// After the last entry.
    pub mark: Mark,
    /// [`Time::START`] if the chain has never stored one.
    pub now: Time,
}

/// The log in one table.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a>(pub &'a dyn Table);

impl Rows<'_> {
    pub fn head(self) -> Result<Head, StoreError> {
        let [height, now] = read_counters(self.0, chain_keys::HEAD)?;
        Ok(Head {
            height: Height::new(height),
            now: Time::from_millis(now),
        })
    }

    pub fn tip(self) -> Result<Tip, StoreError> {
        let Head { height, now } = self.head()?;
        let mark = self.mark(height)?.ok_or(FormatError::Invalid("height"))?;
        Ok(Tip { mark, now })
    }

    /// Where the log stood at a height, if it has reached that.
    pub fn mark(self, height: Height) -> Result<Option<Mark>, StoreError> {
        if height == Height::EMPTY {
            return Ok(Some(Mark::start()));
        }
        let Some(hash) = self.0.get(&link(height.number()))? else {
            return Ok(None);
        };
        let hash = LogHash::from_bytes(*hash.first_chunk().ok_or(FormatError::Truncated)?);
        Ok(Some(Mark { height, hash }))
    }

    /// The encoded certificate or proof at a height. A conviction that was taken back from the
    /// nodes has none.
    pub fn body(self, height: Height) -> Result<Option<Bytes>, StoreError> {
        self.0.get(&chain_keys::entry(height.number()))
    }

    /// The block that the entry at a height is about.
    pub fn subject(self, height: Height) -> Result<Option<Commitment>, StoreError> {
        let Some(subject) = self.0.get(&chain_keys::subject(height.number()))? else {
            return Ok(None);
        };
        let hash = subject.first_chunk().ok_or(FormatError::Truncated)?;
        Ok(Some(Commitment::from_bytes(*hash)))
    }

    fn unchecked_entry(self, height: Height) -> Result<LogEntry, StoreError> {
        let fact = match self.body(height)? {
            Some(body) if CertificateV1::FORMAT.is_tag_of(&body) => {
                Fact::Committed(Certificate::decode(body)?)
            }
            _ => Fact::Convicted(self.subject(height)?.ok_or(FormatError::Truncated)?),
        };
        Ok(LogEntry { height, fact })
    }

    /// The entry after a mark of this log, with the mark after that. It is held to its link, so
    /// that no damaged entry is ever sealed.
    pub fn entry_after(self, before: Mark) -> Result<(LogEntry, Mark), StoreError> {
        let entry = self.unchecked_entry(next(before.height))?;
        let after = before.after(&entry);
        if self.mark(entry.height)? != Some(after) {
            let reason = format!("entry {} does not match its running hash", entry.height);
            return Err(StoreError::Damaged(reason));
        }
        Ok((entry, after))
    }

    /// The heights of a block's certificate and of its conviction.
    fn heights(self, commitment: Commitment) -> Result<[Option<Height>; 2], StoreError> {
        let key = chain_keys::heights(commitment.as_bytes());
        Ok(read_counters(self.0, &key)?.map(Height::of_entry))
    }

    pub fn record(self, commitment: Commitment) -> Result<Option<Record>, StoreError> {
        let [Some(height), invalid_at] = self.heights(commitment)? else {
            return Ok(None);
        };
        let before = self.mark(Height::new(height.number() - 1))?;
        let (entry, _) = self.entry_after(before.ok_or(FormatError::Invalid("height"))?)?;
        let certificate = match entry.fact {
            Fact::Committed(found) if found.header.commitment() == commitment => found,
            _ => return Err(FormatError::Invalid("height").into()),
        };
        let proof = invalid_at.map(|height| self.body(height)).transpose()?;
        let times = read_counters(self.0, &taken_at(height.number()))?;
        let [taken_at, system_time] = times.map(Time::if_known);
        Ok(Some(Record {
            height,
            certificate,
            taken_at,
            system_time,
            invalid_at,
            lacks_proof: proof == Some(None),
        }))
    }

    /// Adds an entry, with the `proof` of a conviction if that is at hand, and returns its height.
    pub fn append(self, fact: Fact, proof: Option<Bytes>) -> Result<Height, StoreError> {
        let (height, changes) = self.appending(fact, proof)?;
        self.0.write(changes).map(|()| height)
    }

    /// The same for a certificate that the chain takes for the first time, at its time `now`.
    pub fn append_new(self, certificate: Certificate, now: Time) -> Result<Height, StoreError> {
        let (height, mut changes) = self.appending(Fact::Committed(certificate), None)?;
        let [wall] = read_counters(self.0, WALL)?;
        changes.push(write_counters(
            taken_at(height.number()),
            [now.millis(), wall],
        ));
        self.0.write(changes).map(|()| height)
    }

    fn appending(
        self,
        fact: Fact,
        proof: Option<Bytes>,
    ) -> Result<(Height, Vec<Change>), StoreError> {
        let Tip { mark, now } = self.tip()?;
        let height = next(mark.height);
        let commitment = fact.commitment();
        let [committed_at, invalid_at] = self.heights(commitment)?;
        let (heights, body) = match &fact {
            Fact::Committed(certificate) => (
                [Some(height), invalid_at],
                Some(certificate.encode().into()),
            ),
            Fact::Convicted(_) => ([committed_at, Some(height)], proof),
        };
        let subject = Bytes::copy_from_slice(commitment.as_bytes());
        let mut changes = vec![
            (chain_keys::entry(height.number()), body),
            (chain_keys::subject(height.number()), Some(subject)),
            write_counters(
                chain_keys::heights(commitment.as_bytes()),
                heights.map(Height::number_or_zero),
            ),
            write_head(Head { height, now }),
        ];
        changes.extend(write_link(mark.after(&LogEntry { height, fact })));
        Ok((height, changes))
    }

    /// Gives its link to each entry that release 1 wrote. An interrupted call loses nothing, and
    /// the next goes on from there.
    pub fn link_all(self) -> Result<(), StoreError> {
        let end = self.head()?.height;
        let [linked] = read_counters(self.0, LINKED)?;
        let reached = self.mark(Height::new(linked))?;
        let mut reached = reached.ok_or(FormatError::Invalid("height"))?;
        let mut changes = Vec::new();
        while reached.height < end {
            reached = reached.after(&self.unchecked_entry(next(reached.height))?);
            changes.extend(write_link(reached));
            if reached.height == end || reached.height.number() % LINKS_AT_ONCE == 0 {
                self.0.write(std::mem::take(&mut changes))?;
            }
        }
        Ok(())
    }
}

fn next(height: Height) -> Height {
    Height::new(height.number() + 1)
}

fn write_link(Mark { height, hash }: Mark) -> [Change; 2] {
    let hash = Bytes::copy_from_slice(hash.as_bytes());
    [
        (link(height.number()), Some(hash)),
        write_counters(LINKED.into(), [height.number()]),
    ]
}

pub(super) fn write_head(head: Head) -> Change {
    let counters = [head.height.number(), head.now.millis()];
    write_counters(chain_keys::HEAD.into(), counters)
}
