//! A cluster's folder, keys and compose file.

pub mod authority;
pub mod compose;
pub mod folder;
pub mod options;
pub mod survey;
pub mod volumes;
