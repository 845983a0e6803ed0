//! A deployment that is accepted can be used, whoever wrote it.
#![no_main]

use cito::internal::coding::cit::decoder::{Decoder, Verdict};
use cito::internal::coding::cit::{Batch, Bundle};
use cito::internal::planner::recheck;
use cito::internal::planner::summary::summarise;
use cito::internal::protocol::Deployment;
use cito::internal::protocol::deployment_file::DeploymentError;
use cito::internal::protocol::provenance::Scheme;
use cito_fuzz::{deployment, seed};

fn samples() -> [Vec<u8>; 3] {
    [Scheme::KSecure, Scheme::Aced, Scheme::Exact]
        .map(|scheme| deployment(scheme).0.to_json().into())
}

/// Anyone can compute a digest, so a wrong one is put right, and does not end the input's run.
fn read(text: &str) -> Option<Deployment> {
    match Deployment::from_json(text) {
        Err(DeploymentError::Digest { computed }) => {
            let mut file: serde_json::Value = serde_json::from_str(text).ok()?;
            *file.get_mut("digest")? = computed.into();
            Deployment::from_json(&file.to_string()).ok()
        }
        read => read.ok(),
    }
}

fn exercise(deployment: &Deployment) {
    let (plan, shape) = (deployment.plan(), deployment.shape());
    assert_eq!(
        Deployment::from_json(&deployment.to_json())
            .unwrap()
            .digest(),
        deployment.digest()
    );
    summarise(plan, 100);
    _ = recheck(plan);
    let Ok(tree) = deployment.tree("a block".into()) else {
        return;
    };
    let mut decoder = Decoder::new(plan.coding.clone(), tree.header().clone());
    for node in plan.node_ids() {
        for batch in Batch::group(&plan.share(node, 0).symbols(), false) {
            decoder.add(
                &Bundle::cut(shape, &tree, batch)
                    .unwrap()
                    .verify(shape, tree.header())
                    .unwrap(),
            );
        }
    }
    match decoder.finish().verdict {
        Verdict::Block(block) => assert_eq!(block, "a block"),
        Verdict::Stalled { .. } => {}
        Verdict::IncorrectCoding(proof) => panic!("an honest block was convicted: {}", proof.claim),
    }
}

libfuzzer_sys::fuzz_target!(init: seed("deployment", samples()), |text: &str| {
    read(text).iter().for_each(exercise);
});
