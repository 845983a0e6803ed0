//! The fingerprint schemes with no socket: what decodes, what is refused, what it all takes, and
//! what is stored.

mod bundles;
mod decoding;
mod equivocation;
mod picker;
mod proofs;
mod rig;
mod sizes;
mod stored;
mod vectors;
mod witnesses;
