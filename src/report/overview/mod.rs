//! A running cluster at a glance: what each service says, what is amiss, and whether a put could
//! commit.

mod facts;
mod services;
mod text;
mod troubles;

pub use facts::Overview;
pub use text::Rows;
