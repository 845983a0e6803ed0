//! What a put or a get came to, for people and for programs.

pub mod audit;
pub mod epochs;
pub mod exposure;
mod facts;
mod floor;
pub mod get;
pub mod ledger;
pub mod modes;
pub mod offline;
pub mod outcome;
pub mod overview;
pub mod page;
pub mod proposal;
pub mod summary;
pub mod timeline;
