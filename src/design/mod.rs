//! Making codes: matrix files, PEG and DE-PEG, stopping sets, covers and certificates. No I/O.

pub mod alist;
pub mod certificate;
pub mod cover;
pub mod cycles;
pub mod de_peg;
pub mod matrix_file;
pub mod peg;
pub mod recipe;
pub mod screening;
pub mod shipped;
pub mod spot_search;
pub mod stopping_sets;
pub mod upper_layer;
