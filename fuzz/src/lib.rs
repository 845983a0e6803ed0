//! Small deployments with valid samples of each format, from which the fuzzers start.

pub mod log;
#[path = "../../tests/fingerprint/rig/selection.rs"]
pub mod selection;
pub mod sharded;

use std::path::Path;
use std::sync::LazyLock;

use cito::internal::base::{ByNode, Thresholds};
use cito::internal::coding::cit::{Tree, TreeCodes};
use cito::internal::design::certificate::CertifiedCode;
use cito::internal::design::peg::{self, Size};
use cito::internal::lab::cluster::seeded_deployment;
use cito::internal::planner::request::Codes;
use cito::internal::planner::{Plan, PlanRequest, TreePlan};
use cito::internal::protocol::{Deployment, DeploymentFile, Policy, Scheme, SecretKey};

/// Three nodes on a tree of three short layers.
pub struct Sample {
    /// Their deployment, as it is stored.
    pub file: DeploymentFile,
    /// Their keys.
    pub keys: ByNode<SecretKey>,
    tree: TreePlan,
}

impl Sample {
    /// The same sample for a scheme every time.
    pub fn new(scheme: Scheme) -> Self {
        let codes = [8, 16, 32].map(|columns| {
            let size = Size {
                columns,
                rows: columns / 2,
                column_weight: 2,
            };
            CertifiedCode::search(peg::build(size, 1).unwrap(), 5, u64::MAX).unwrap()
        });
        let request = PlanRequest {
            scheme,
            codes: Codes::Custom(codes.into_iter().collect()),
            ..PlanRequest::new(Thresholds::new(3, 1).unwrap(), 1)
        };
        let plan = Plan::new(&request).unwrap();
        let tree = plan.tree().unwrap().clone();
        let (file, keys) = seeded_deployment(plan, Policy::default());
        Self { file, keys, tree }
    }

    /// What the services know of it.
    pub fn deployment(&self) -> &Deployment {
        self.file.deployment()
    }

    /// Its tree's codes.
    pub fn codes(&self) -> &TreeCodes {
        &self.tree.coding.codes
    }
}

/// The sample of the default scheme.
pub static SAMPLE: LazyLock<Sample> = LazyLock::new(|| Sample::new(Scheme::KSecure));

/// An honest block's tree under that deployment.
pub static TREE: LazyLock<Tree> = LazyLock::new(|| {
    Tree::build(
        SAMPLE.codes(),
        SAMPLE.deployment().digest(),
        (0..50).collect(),
    )
});

/// Puts valid inputs into a target's corpus, before libFuzzer reads it.
pub fn seed(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(target);
    std::fs::create_dir_all(&folder).unwrap();
    for (number, input) in inputs.into_iter().enumerate() {
        std::fs::write(folder.join(format!("seed-{number}")), input).unwrap();
    }
}
