//! A node's shares, with their deadlines and the quotas on those that are not yet committed.
//!
//! Every change reads and writes under one lock and in one transaction, so a share is whole or
//! absent, and a delete cannot overtake a vote.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use bytes::{BufMut, Bytes};

use super::{Change, StoreError, Table, key, read_counters, write_counters};
use crate::base::codec::{Format, FormatError, Reader, Writer};
use crate::base::sync::lock;
use crate::coding::cit::{Commitment, Header, SymbolId};
use crate::protocol::chain_rules::Lookup;
use crate::protocol::node_rules::{Delivery, Fate, Refusal, fate};
use crate::protocol::{Deployment, Time};
use crate::transport::limits::Limits;

const FORMAT: Format = Format {
    tag: "cito/share",
    version: 1,
};

/// commitment → record.
const RECORD: u8 = b'r';
/// commitment, index → base symbol.
const SYMBOL: u8 = b's';
/// When to ask the chain again (0 while uncommitted), commitment → nothing.
const REVIEW: u8 = b'w';
/// client → its uncommitted bytes.
const CLIENT: u8 = b'c';
/// The [`Usage`].
const TOTALS: &[u8] = b"t";

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PutError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(
        "the quota of {quota} uncommitted bytes {whose} is spent: wait until blocks commit or expire, or raise {setting}"
    )]
    Quota {
        whose: &'static str,
        quota: u64,
        setting: &'static str,
    },
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// What a node stores.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage {
    pub shares: u64,
    pub bytes: u64,
    pub uncommitted_bytes: u64,
}

/// A share without its base symbols.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub header: Header,
    /// The latest deadline that the node has signed.
    pub deadline: Time,
    /// The end of retention, once the chain has said that the block is committed.
    pub kept_until: Option<Time>,
    /// The assigned symbols that are stored.
    pub held: BTreeSet<SymbolId>,
    /// Whose quota it counts against.
    client: String,
    upper: BTreeMap<SymbolId, Bytes>,
}

impl Record {
    fn encode(&self) -> Bytes {
        let put_id = |bytes: &mut Vec<u8>, id: &SymbolId| {
            bytes.put_u8(id.layer as u8);
            bytes.put_u32(id.index);
        };
        let mut bytes = FORMAT.writer();
        bytes.put_counted(&self.header.encode());
        bytes.put_u64(self.deadline);
        bytes.put_u64(self.kept_until.unwrap_or(0));
        bytes.put_counted(self.client.as_bytes());
        bytes.put_u32(self.held.len() as u32);
        self.held.iter().for_each(|id| put_id(&mut bytes, id));
        bytes.put_u32(self.upper.len() as u32);
        for (id, symbol) in &self.upper {
            put_id(&mut bytes, id);
            bytes.put_counted(symbol);
        }
        bytes.into_boxed_slice().into()
    }

    fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let id = |reader: &mut Reader| {
            Ok(SymbolId {
                layer: reader.u8()?.into(),
                index: reader.u32()?,
            })
        };
        let mut reader = FORMAT.reader(bytes)?;
        let record = Self {
            header: Header::decode(reader.counted()?)?,
            deadline: reader.u64()?,
            kept_until: Some(reader.u64()?).filter(|&until| until > 0),
            client: String::from_utf8_lossy(&reader.counted()?).into(),
            held: (0..reader.u32()?)
                .map(|_| id(&mut reader))
                .collect::<Result<_, FormatError>>()?,
            upper: (0..reader.u32()?)
                .map(|_| Ok((id(&mut reader)?, reader.counted()?)))
                .collect::<Result<_, FormatError>>()?,
        };
        reader.finish().map(|()| record)
    }

    fn review_key(&self) -> Vec<u8> {
        key(
            REVIEW,
            &[
                &self.kept_until.unwrap_or(0).to_be_bytes(),
                self.header.commitment().as_bytes(),
            ],
        )
    }
}

/// Where a pass over the shares that are due for review has got to.
#[derive(Debug, Clone)]
pub struct Cursor(Vec<u8>);

impl Default for Cursor {
    fn default() -> Self {
        Self(vec![REVIEW])
    }
}

pub struct ShareStore {
    deployment: Arc<Deployment>,
    table: Arc<dyn Table>,
    limits: Limits,
    writing: Mutex<()>,
}

fn symbol_key(commitment: Commitment, index: u32) -> Vec<u8> {
    key(SYMBOL, &[commitment.as_bytes(), &index.to_be_bytes()])
}

impl ShareStore {
    pub fn new(deployment: Arc<Deployment>, table: Arc<dyn Table>, limits: Limits) -> Self {
        Self {
            deployment,
            table,
            limits,
            writing: Mutex::new(()),
        }
    }

    pub fn record(&self, commitment: Commitment) -> Result<Option<Record>, StoreError> {
        Ok(self
            .table
            .get(&key(RECORD, &[commitment.as_bytes()]))?
            .map(Record::decode)
            .transpose()?)
    }

    pub fn usage(&self) -> Result<Usage, StoreError> {
        let [shares, bytes, uncommitted_bytes] = read_counters(&*self.table, TOTALS)?;
        Ok(Usage {
            shares,
            bytes,
            uncommitted_bytes,
        })
    }

    /// The `wanted` base symbols that are stored, with every upper symbol of the share.
    pub fn symbols(
        &self,
        record: Record,
        wanted: &[SymbolId],
    ) -> Result<BTreeMap<SymbolId, Bytes>, StoreError> {
        let mut symbols = record.upper;
        for &id in wanted
            .iter()
            .filter(|id| id.layer == self.deployment.shape().base())
        {
            symbols.extend(
                self.table
                    .get(&symbol_key(record.header.commitment(), id.index))?
                    .map(|symbol| (id, symbol)),
            );
        }
        Ok(symbols)
    }

    /// Adds a delivery to what is held, and stores it with the deadline. The node may vote if, and
    /// only if, this succeeds. A share only grows, and its deadline only moves later.
    pub fn put(&self, delivery: &Delivery, deadline: Time, client: &str) -> Result<(), PutError> {
        self.merge(delivery, |record, grew| {
            if grew || deadline > record.deadline {
                // Whoever makes a share larger or longer-lived pays for it, not its first sender.
                record.client = client.into();
            }
            record.deadline = record.deadline.max(deadline);
            record.kept_until = record.kept_until.filter(|&until| until >= record.deadline);
        })
    }

    /// Stores a rebuilt share of a block that the chain says is kept `until` then.
    pub fn restore(&self, delivery: &Delivery, until: Time) -> Result<(), PutError> {
        self.merge(delivery, |record, _| {
            record.kept_until = Some(until.max(record.deadline))
        })
    }

    fn merge(
        &self,
        delivery: &Delivery,
        set_terms: impl FnOnce(&mut Record, bool),
    ) -> Result<(), PutError> {
        let commitment = delivery.header().commitment();
        let _writing = lock(&self.writing);
        let old = self.record(commitment)?;
        let mut new = old.clone().unwrap_or_else(|| Record {
            header: delivery.header().clone(),
            deadline: 0,
            kept_until: None,
            held: BTreeSet::new(),
            client: String::new(),
            upper: BTreeMap::new(),
        });
        let (mut changes, held_before) = (Vec::new(), new.held.len());
        for bundle in delivery.bundles() {
            for (id, symbol) in bundle.symbols() {
                if id.layer < self.deployment.shape().base() {
                    new.upper.insert(id, symbol);
                } else if !new.held.contains(&id) {
                    changes.push((symbol_key(commitment, id.index), Some(symbol)));
                }
            }
            new.held.extend(bundle.batch().ids());
        }
        delivery.check_complete(&new.held)?;
        let grew = new.held.len() > held_before;
        set_terms(&mut new, grew);
        let (ours, all) = self.account(old.as_ref(), Some(&new), &mut changes)?;
        let quotas = [
            (
                ours,
                self.limits.client_quota_bytes,
                "for this client",
                "client_quota_bytes",
            ),
            (
                all,
                self.limits.total_quota_bytes,
                "for all clients",
                "total_quota_bytes",
            ),
        ];
        match quotas
            .into_iter()
            .find(|(used, quota, ..)| new.kept_until.is_none() && used > quota)
        {
            Some((_, quota, whose, setting)) => Err(PutError::Quota {
                whose,
                quota,
                setting,
            }),
            None => Ok(self.table.write(changes)?),
        }
    }

    /// The next shares to ask the chain about: the uncommitted, and those kept until before `now`.
    pub fn due(
        &self,
        cursor: &mut Cursor,
        now: Time,
        limit: usize,
    ) -> Result<Vec<Commitment>, StoreError> {
        let keys = self
            .table
            .keys(&cursor.0, &key(REVIEW, &[&now.max(1).to_be_bytes()]), limit)?;
        if let Some(last) = keys.last() {
            cursor.0 = [&last[..], &[0]].concat();
        }
        Ok(keys
            .iter()
            .filter_map(|key| Some(Commitment::from_bytes(*key.last_chunk()?)))
            .collect())
    }

    /// Acts on the chain's answer. The deadline is read again here: the node may have signed a later
    /// one since it asked.
    pub fn settle(&self, commitment: Commitment, lookup: &Lookup) -> Result<Fate, StoreError> {
        let _writing = lock(&self.writing);
        let Some(old) = self.record(commitment)? else {
            return Ok(Fate::Drop);
        };
        // An answer from before a renewal that the store has already seen must not shorten it.
        let fate = fate(
            self.deployment.policy(),
            old.deadline.max(old.kept_until.unwrap_or(0)),
            lookup,
        );
        let mut changes = Vec::new();
        let new = match fate {
            Fate::Wait => return Ok(fate),
            Fate::Keep(until) => Some(Record {
                kept_until: Some(until),
                ..old.clone()
            }),
            Fate::Drop => {
                changes.extend(
                    old.held
                        .iter()
                        .map(|id| (symbol_key(commitment, id.index), None)),
                );
                None
            }
        };
        self.account(Some(&old), new.as_ref(), &mut changes)?;
        self.table.write(changes).map(|()| fate)
    }

    /// Adds the changes that replace `old` by `new` in the records, the review list and the counters.
    /// Returns the uncommitted bytes that then stand against the new record's client, and in all.
    fn account(
        &self,
        old: Option<&Record>,
        new: Option<&Record>,
        changes: &mut Vec<Change>,
    ) -> Result<(u64, u64), StoreError> {
        let shape = self.deployment.shape();
        let mut totals: [u64; 3] = read_counters(&*self.table, TOTALS)?;
        let (mut clients, mut ours) = (BTreeMap::new(), 0);
        for (record, adding) in [(old, false), (new, true)] {
            let Some(record) = record else { continue };
            let base = record
                .held
                .iter()
                .filter(|id| id.layer == shape.base())
                .count();
            let upper: usize = record.upper.values().map(Bytes::len).sum();
            let bytes = (record.header.root().len()
                + upper
                + base * shape.symbol_bytes(shape.base(), record.header.length()))
                as u64;
            let uncommitted = if record.kept_until.is_none() {
                bytes
            } else {
                0
            };
            let apply = |total: u64, part: u64| {
                if adding {
                    total.saturating_add(part)
                } else {
                    total.saturating_sub(part)
                }
            };
            totals = [
                apply(totals[0], 1),
                apply(totals[1], bytes),
                apply(totals[2], uncommitted),
            ];

            let client = key(CLIENT, &[record.client.as_bytes()]);
            let [stored] = read_counters(&*self.table, &client)?;
            ours = apply(clients.get(&client).copied().unwrap_or(stored), uncommitted);
            clients.insert(client, ours);
            changes.push((
                key(RECORD, &[record.header.commitment().as_bytes()]),
                adding.then(|| record.encode()),
            ));
            changes.push((record.review_key(), adding.then(Bytes::new)));
        }
        changes.extend(
            clients
                .into_iter()
                .map(|(client, used)| write_counters(client, [used])),
        );
        changes.push(write_counters(TOTALS.into(), totals));
        Ok((ours, totals[2]))
    }
}
