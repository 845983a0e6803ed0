//! What people do with the binary from day to day, where that needs no running cluster.

mod commitments;
mod desk;
mod kubernetes;
mod look_alikes;
mod output_files;
mod proposals;
mod saved_files;
mod standard_output;
mod verify;
