//! Words that go into a hash or a file. With another wording, no stored shard would verify, or no
//! key be read.

/// What the hash that seeds a block's fingerprints starts with.
pub const CHALLENGE_TAG: &[u8] = b"cito/challenge/v2";
/// What the file of the chain's seal key starts with, before the key in hexadecimal.
pub const SEAL_KEY_PREFIX: &str = "cito/seal-key/2:";
