//! The results of Mitra, Tauz and Dolecek, computed again and set beside the published ones.

mod committee;
mod costs;
pub(super) mod families;
pub mod fig2;
pub(super) mod lemmas;
mod reproduction;
pub mod sheet;
pub mod table1;
pub mod table2;

pub use reproduction::Reproduction;
