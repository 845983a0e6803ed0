//! A deployment that is accepted can be used, whoever wrote it.
#![no_main]

use cito::internal::base::Tier;
use cito::internal::coding::{Manifest, Verdict};
use cito::internal::planner::summary::summarise;
use cito::internal::planner::{Plan, recheck};
use cito::internal::protocol::{DeploymentError, DeploymentFile, Scheme};
use cito_fuzz::{Sample, seed};

fn samples() -> [Vec<u8>; 3] {
    [Scheme::KSecure, Scheme::Aced, Scheme::Exact]
        .map(|scheme| Sample::new(scheme).file.to_json().into())
}

/// Anyone can compute a digest, so a wrong one is put right, and does not end the input's run.
fn read(text: &str) -> Option<DeploymentFile> {
    match DeploymentFile::from_json(text) {
        Err(DeploymentError::Digest { computed }) => {
            let mut file: serde_json::Value = serde_json::from_str(text).ok()?;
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
    match decoder.finish().verdict {
        Verdict::Block(block) => assert_eq!(block, "a block"),
        Verdict::Stalled(_) => {}
        Verdict::IncorrectCoding(proof) => panic!("an honest block was convicted: {}", proof.claim),
    }
}

libfuzzer_sys::fuzz_target!(init: seed("deployment", samples()), |text: &str| {
    if let Some(file) = read(text) {
        exercise(&file);
    }
});
