//! The messages, stubs and services that the build generates from proto/.

tonic::include_proto!("cito.v1");

/// Their descriptors, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
