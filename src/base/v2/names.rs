//! Words that go into a hash. With another wording, no stored shard would verify.

/// What the hash that seeds a block's fingerprints starts with.
pub const CHALLENGE_TAG: &[u8] = b"cito/challenge/v2";
