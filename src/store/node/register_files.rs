//! A node's two copies of the register of epochs. They are written in turn, so a crash leaves one
//! whole.

use std::sync::Arc;

use bytes::Bytes;

use crate::protocol::Deployment;
use crate::protocol::epochs::{MAX_REGISTER_BYTES, Register};
use crate::store::disk::{Disk, FileName};
use crate::store::table::StoreError;

const COPIES: [FileName; 2] = [FileName::Epochs(0), FileName::Epochs(1)];

/// The first copy that is whole, which is the newer if they differ.
pub fn read(disk: &dyn Disk, first: &Arc<Deployment>) -> Option<Register> {
    COPIES.into_iter().find_map(|name| {
        let file = disk.open(name).ok()?;
        let length = file.length().ok()?.min(2 * MAX_REGISTER_BYTES as u64);
        Register::decode(first.clone(), file.read(0..length).ok()?).ok()
    })
}

/// Returns once both survive a crash. A cluster in its first epoch has none.
pub fn write(disk: &dyn Disk, register: &Register) -> Result<(), StoreError> {
    if register.digest().is_none() {
        return COPIES.into_iter().try_for_each(|name| disk.remove(name));
    }
    let encoded = Bytes::from(register.encode());
    for name in COPIES {
        let file = disk.create(name)?;
        file.write(0, std::slice::from_ref(&encoded))?;
        file.truncate(encoded.len() as u64)?;
        file.sync()?;
    }
    Ok(())
}
