//! What release 1 (commit 5726f4e) promised. Later releases may add to it, and may never rename,
//! remove or change any of it. These tests use only the binary and the public API.
//!
//! Most of them gather facts about the binary, and require every fact of the `.txt` file beside
//! them to be among those. A failure is mended in the product, never in that file. To pin more of
//! release 1, extend a test, build that commit, and record from its binary:
//!
//! ```sh
//! RECORD_RELEASE_1=/path/to/its/cito cargo test --test release_1
//! ```
//!
//! `tests/compatibility.sh` has the two binaries work together.

mod rig;

mod api;
mod commitments;
mod config;
mod door;
mod exit_codes;
mod flags;
mod json;
mod library;
mod metrics;
mod rpcs;
