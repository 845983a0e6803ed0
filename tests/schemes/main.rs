//! `exact` and `lean`, their tiers, and checking a stored plan again.

mod common;
mod exact;
mod lean;
mod recheck;
mod shared;
