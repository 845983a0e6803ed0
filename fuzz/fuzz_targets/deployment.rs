//! A deployment that is accepted can be used, whoever wrote it.
#![no_main]

use cito::internal::base::Tier;
use cito::internal::coding::{Manifest, Verdict};
use cito::internal::planner::summary::summarise;
use cito::internal::planner::{Plan, recheck};
use cito::internal::protocol::{DeploymentError, DeploymentFile, Scheme};
use cito_fuzz::sharded::CASES;
use cito_fuzz::{Sample, seed};
use serde_json::Value;

/// The largest committee that members are made up for.
const MOST_MEMBERS: u64 = 600;

fn samples() -> impl Iterator<Item = Vec<u8>> {
    let trees = [Scheme::KSecure, Scheme::Aced, Scheme::Exact].map(|it| Sample::new(it).file);
    let sharded = CASES.iter().map(|case| case.file.clone());
    let files = trees.into_iter().chain(sharded);
    files.map(|file| file.to_json().into())
}

/// A file of version 2 with as many members as it has nodes, so that other committees are reached.
fn with_enough_members(text: &str) -> Option<String> {
    let mut file: Value = serde_json::from_str(text).ok()?;
    let nodes = file.get("nodes")?.as_u64()?;
    if file["version"] != 2 || nodes > MOST_MEMBERS {
        return None;
    }
    let members = file.get_mut("members")?.as_array_mut()?;
    members.resize(nodes as usize, members.first()?.clone());
    Some(file.to_string())
}

/// Anyone can compute a digest, so a wrong one is put right, and does not end the input's run.
fn read(text: &str) -> Option<DeploymentFile> {
    match DeploymentFile::from_json(text) {
        Err(DeploymentError::Digest { computed }) => {
            let mut file: Value = serde_json::from_str(text).ok()?;
            *file.get_mut("digest")? = computed.to_string().into();
            DeploymentFile::from_json(&file.to_string()).ok()
        }
        read => read.ok(),
    }
}

fn exercise(file: &DeploymentFile) {
    let deployment = file.deployment();
    let read_again = DeploymentFile::from_json(&file.to_json()).unwrap();
    assert_eq!(read_again.deployment().digest(), deployment.digest());
    assert_eq!(read_again.to_json(), file.to_json());
    let plan = Plan::of(file);
    summarise(&plan, 100);
    _ = recheck(&plan);
    let Ok(coded) = deployment.encode("a block".into()) else {
        return;
    };
    let coding = deployment.coding();
    let header = coded.header();
    let mut decoder = coding.decoder(header.clone());
    for node in plan.node_ids() {
        let share = coding.share(header, node, Tier::CHEAPEST);
        for manifest in Manifest::fewest(&share.symbols()) {
            let bundle = coding.cut(&*coded, manifest).unwrap();
            decoder.add(&coding.verify(header, bundle).unwrap());
        }
    }
    let decoded = decoder.finish();
    match decoded.verdict {
        Verdict::Block(block) => {
            assert_eq!(block, "a block");
            assert!(coding.is_block_of(header, block, &decoded.grounds.witness));
        }
        Verdict::Stalled(_) => assert!(plan.tree().is_some(), "all N shards stalled"),
        Verdict::IncorrectCoding(proof) => panic!("an honest block was convicted: {}", proof.claim),
    }
}

libfuzzer_sys::fuzz_target!(init: seed("deployment", samples()), |text: &str| {
    if let Some(file) = read(text).or_else(|| read(&with_enough_members(text)?)) {
        exercise(&file);
    }
});
