//! A table whose changes wait in memory, so that many share one transaction.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use bytes::Bytes;

use super::table::{Change, Row, StoreError, Table};
use crate::base::sync::lock;

type Pending = BTreeMap<Vec<u8>, Option<Bytes>>;

/// A view of a table with some changes laid over it. They survive a crash only once they have been
/// flushed, and nothing else may write to the table meanwhile.
pub struct Buffered {
    table: Arc<dyn Table>,
    /// Read for as long as the table is, so that a flush cannot come between the two.
    pending: RwLock<Pending>,
    flushing: Mutex<()>,
}

impl Buffered {
    /// A view with no changes yet.
    pub fn new(table: Arc<dyn Table>) -> Self {
        Self {
            table,
            pending: RwLock::default(),
            flushing: Mutex::default(),
        }
    }

    /// How many keys wait to be written.
    pub fn waiting(&self) -> usize {
        self.read(Pending::len)
    }

    /// Writes all that waits in one transaction, during which reads and further changes go on.
    /// `prepare` runs once it is settled what is written. After a failure, all of it waits on.
    pub fn flush(&self, prepare: impl FnOnce()) -> Result<(), StoreError> {
        let _flushing = lock(&self.flushing);
        let written: Vec<Change> = self.read(|pending| pending.clone().into_iter().collect());
        if written.is_empty() {
            return Ok(());
        }
        prepare();
        self.table.write(written.clone())?;
        self.change(|pending| {
            for (key, value) in written {
                if pending.get(&key) == Some(&value) {
                    pending.remove(&key);
                }
            }
        });
        Ok(())
    }

    /// Forgets all that waits.
    pub fn discard(&self) {
        self.change(Pending::clear);
    }

    fn read<T>(&self, read: impl FnOnce(&Pending) -> T) -> T {
        read(&self.pending.read().unwrap_or_else(PoisonError::into_inner))
    }

    fn change(&self, change: impl FnOnce(&mut Pending)) {
        change(&mut self.pending.write().unwrap_or_else(PoisonError::into_inner));
    }
}

impl Table for Buffered {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        self.read(|pending| match pending.get(key) {
            Some(value) => Ok(value.clone()),
            None => self.table.get(key),
        })
    }

    fn scan(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Row>, StoreError> {
        self.read(|pending| {
            let mut rows = Vec::new();
            let mut from = from.to_vec();
            let mut wanted = limit.saturating_add(2);
            // What the table gives may all have been deleted, so one scan of it is not enough.
            while rows.len() < limit && from[..] < *to {
                let stored = self.table.scan(&from, to, wanted)?;
                let end = match stored.last() {
                    Some((last, _)) if stored.len() == wanted => key_after(last),
                    _ => to.to_vec(),
                };
                let mut merged: BTreeMap<Vec<u8>, Bytes> = stored.into_iter().collect();
                let span = (Bound::Included(&from[..]), Bound::Excluded(&end[..]));
                let mut added = 0;
                for (key, value) in pending.range::<[u8], _>(span) {
                    // Later changes lie past every row that is returned.
                    if added == limit {
                        break;
                    }
                    added += usize::from(value.is_some());
                    match value {
                        Some(value) => merged.insert(key.clone(), value.clone()),
                        None => merged.remove(key),
                    };
                }
                rows.extend(merged.into_iter().take(limit - rows.len()));
                from = end;
                wanted = wanted.max(64);
            }
            Ok(rows)
        })
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        self.change(|pending| pending.extend(changes));
        Ok(())
    }
}

/// The least key that sorts after `key`.
pub fn key_after(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Sampler;
    use crate::store::memory::MemoryTable;

    #[test]
    fn it_reads_as_a_table_that_took_each_change_at_once() {
        let mut sampler = Sampler::new(1, "buffered", 0);
        let plain = MemoryTable::default();
        let buffered = Buffered::new(Arc::new(MemoryTable::default()));
        for step in 0..3000 {
            let key = vec![sampler.below(256) as u8];
            // Long spells of deletes, so that whole scans of the table come to nothing.
            let value = (step / 500 % 2 == 0).then(|| sampler.bytes(2).into());
            plain.write(vec![(key.clone(), value.clone())]).unwrap();
            buffered.write(vec![(key.clone(), value)]).unwrap();
            if sampler.below(400) == 0 {
                buffered.flush(|| ()).unwrap();
                assert_eq!(buffered.waiting(), 0);
            }
            let from = [sampler.below(256) as u8];
            let limit = 1 + sampler.below(100);
            assert_eq!(buffered.get(&from), plain.get(&from));
            assert_eq!(
                buffered.scan(&from, &[250], limit),
                plain.scan(&from, &[250], limit)
            );
        }
    }
}
