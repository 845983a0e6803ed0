//! What a put or a get came to, for people and for programs.

pub mod ledger;
pub mod overview;
