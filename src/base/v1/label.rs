//! The label of a data folder.
