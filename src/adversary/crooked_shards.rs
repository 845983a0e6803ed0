//! The shards that a malicious client commits to under a fingerprint scheme.

use bytes::Bytes;

use super::modes::{ClientMode, MiscodedSymbol};
use super::tamper::flip_first_bit;
use crate::base::DeploymentDigest;
use crate::coding::fingerprint::{RootedShards, RowForm, ShardedBlock, Sharding};

/// Codes `block` as a client in `mode` does.
pub(super) fn encode(
    sharding: Sharding,
    deployment: DeploymentDigest,
    mode: ClientMode,
    block: Bytes,
) -> ShardedBlock {
    let spoilt: Vec<usize> = match mode {
        ClientMode::Miscode { symbol, .. } => match symbol {
            MiscodedSymbol::Data => vec![0],
            MiscodedSymbol::Parity => vec![sharding.data_shards()],
        },
        // As many as a quorum can do without. The first is a data shard, which a retriever wants.
        ClientMode::Junk => {
            let from_both_ends = [0].into_iter().chain((1..sharding.shards()).rev());
            from_both_ends
                .take(sharding.thresholds().faulty())
                .collect()
        }
        ClientMode::BadPadding => return badly_padded(sharding, deployment, block),
        _ => return ShardedBlock::encode(sharding, deployment, &block, &[]),
    };
    let data = sharding.cut_data(&block, &[]);
    let mut shards = sharding.extend(data.clone());
    for index in spoilt {
        flip_first_bit(&mut shards[index]);
    }
    let rooted = RootedShards::new(sharding, deployment, block.len(), shards);
    if mode != ClientMode::Junk && sharding.form() == RowForm::Tree {
        // Each shard opens against this row, so every node votes. Only a retriever finds the fault.
        let row = rooted.map().fingerprints(rooted.shards());
        return rooted.commit(&row);
    }
    // The row is the true block's, so the holder of a spoilt shard refuses, and the others vote.
    let fingerprints = rooted.map().fingerprints(&data);
    rooted.commit_to_codeword(fingerprints)
}

/// Shards whose padding is not zero. A block that leaves no room for any gives up its last byte.
fn badly_padded(
    sharding: Sharding,
    deployment: DeploymentDigest,
    mut block: Bytes,
) -> ShardedBlock {
    if sharding.padding_bytes(block.len()) == 0 {
        block.truncate(block.len() - 1);
    }
    let padding = vec![u8::MAX; sharding.padding_bytes(block.len())];
    ShardedBlock::encode(sharding, deployment, &block, &padding)
}
