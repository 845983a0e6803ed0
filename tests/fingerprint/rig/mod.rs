//! Committees, blocks and evidence for the tests to work on.

mod blocks;
mod committed;
mod page;
mod selection;

pub use blocks::{
    FORMS, block, counting_block, every_case, flipped, honest_sets, kernel_vector, miscodings,
    sharding, xor,
};
pub use committed::{Committed, DEPLOYMENT, manifest};
pub use page::{assert_vector, vector};
pub use selection::{row_evidence, selection, subsets};
