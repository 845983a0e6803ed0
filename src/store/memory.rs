//! A table that lasts as long as the process.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Mutex;

use bytes::Bytes;

use super::table::{Change, StoreError, Table};
use crate::base::sync::lock;

/// A table in memory. It starts empty, and is never full.
#[derive(Default)]
pub struct MemoryTable(Mutex<BTreeMap<Vec<u8>, Bytes>>);

impl Table for MemoryTable {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StoreError> {
        Ok(lock(&self.0).get(key).cloned())
    }

    fn keys(&self, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Vec<u8>>, StoreError> {
        let map = lock(&self.0);
        let keys = map
            .range::<[u8], _>((Bound::Included(from), Bound::Unbounded))
            .map(|(key, _)| key);
        Ok(keys
            .take_while(|key| &key[..] < to)
            .take(limit)
            .cloned()
            .collect())
    }

    fn write(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let mut map = lock(&self.0);
        for (key, value) in changes {
            match value {
                Some(value) => map.insert(key, value),
                None => map.remove(&key),
            };
        }
        Ok(())
    }
}
