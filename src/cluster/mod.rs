//! A cluster's folder, keys, compose file and processes.

pub mod address_list;
pub mod assembly;
pub mod audit;
pub mod authority;
pub mod backup;
pub mod compose;
pub mod config;
pub mod create;
pub mod epochs_file;
pub mod folder;
pub mod keys;
pub mod matrices;
pub mod members;
pub mod options;
pub mod own_files;
pub mod proposing;
pub mod repair;
pub mod startup;
pub mod supervisor;
pub mod survey;
pub mod volumes;
