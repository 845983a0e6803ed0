//! What the backups of both stores share: the parts that one is sent in, and the folder that it is
//! written to. Each store reads and writes its own parts.

mod destination;
mod parts;

pub use destination::Destination;
pub use parts::{Contents, DATA_BYTES, Part, Sink, Source, WriteError};
