//! `cito plan`: what it recommends and exports, and the config files that it reads.

use std::fs;

use crate::common::{cito, cito_in, number};
use cito::internal::cluster::options::PlanOptions;
use cito::internal::design::alist;
use cito::internal::ldpc::peeling::Peeler;
use tempfile::TempDir;

#[test]
fn plan_names_replication_when_that_is_cheapest() {
    let plan = |flags| {
        let line = format!("plan --json --seed 1 {flags}");
        cito(&line).exits(0).json()
    };
    assert_eq!(plan("--nodes 3 --faulty 1")["cheapest"], "fingerprint");
    assert_eq!(plan("--nodes 7")["cheapest"], "fingerprint");
    assert_eq!(plan("--nodes 1000")["cheapest"], "fingerprint-tree");
}

#[test]
fn any_honest_voters_peel_the_exported_base_layer() {
    let folder = TempDir::new().unwrap();
    let line = "plan --nodes 4 --seed 1 --no-compare --export out";
    cito_in(folder.path(), line).exits(0);
    let read = |name: &str| fs::read_to_string(folder.path().join("out").join(name)).unwrap();
    let matrix_of = |layer| alist::parse(&read(&format!("layer-{layer}.alist"))).unwrap();
    let layers = [1, 2, 3, 4].map(matrix_of);
    let sizes = layers.each_ref().map(|matrix| matrix.columns().len());
    let ranks = layers.each_ref().map(|matrix| matrix.rank());
    assert_eq!(sizes, [32, 64, 128, 256]);
    assert_eq!(ranks, [16, 32, 64, 128]);

    // For each node, the layer and the index of each of its symbols. Any two nodes must do.
    let shares: Vec<Vec<(usize, u32)>> = serde_json::from_str(&read("assignment.json")).unwrap();
    for one in 0..4 {
        for other in 0..one {
            let held = shares[one].iter().chain(&shares[other]);
            let in_base = held
                .filter(|(layer, _)| *layer == 4)
                .map(|(_, index)| *index);
            assert!(Peeler::new(&layers[3], in_base).is_complete());
        }
    }
}

#[test]
fn a_config_is_read_as_people_save_it_and_flags_override_it() {
    let folder = TempDir::new().unwrap();
    let plan = |flags: &str| {
        let line = format!("plan --no-compare --json --seed 1 --config c.toml {flags}");
        cito_in(folder.path(), &line).exits(0).json()
    };
    let text = "# d\u{e9}mo\r\n\r\n\
                Nodes\t= 100\r\n\
                beta = 0.07\r\n\
                SCHEME = \"K-Dispersal\"\r\n\
                block-size = \"2 KiB\"\r\n\
                [Timing]\r\n\
                attempts = 1";
    let with_byte_order_mark = format!("\u{feff}{text}");
    let with_carriage_returns_only = text.replace('\n', "");
    let in_utf_16: Vec<u8> = with_byte_order_mark
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        text.as_bytes(),
        with_byte_order_mark.as_bytes(),
        with_carriage_returns_only.as_bytes(),
        &in_utf_16,
    ] {
        fs::write(folder.path().join("c.toml"), saved).unwrap();
        let plan = plan("");
        assert_eq!(number(&plan["faulty"]), 7);
        assert_eq!(number(&plan["block_bytes"]), 2048);
        assert_eq!(plan["scheme"], "k-dispersal");
    }

    let overridden = plan("--faulty 2 --nodes 9");
    assert_eq!(number(&overridden["nodes"]), 9);
    assert_eq!(number(&overridden["faulty"]), 2);
}

#[test]
fn the_example_configs_plan_and_the_default_one_changes_nothing() {
    let plan = |flags: &str| {
        let line = format!("plan --no-compare --json --seed 1 {flags}");
        cito(&line).exits(0).json()
    };
    assert_eq!(plan("--config config/default.toml"), plan(""));
    let defaults = PlanOptions::read("config/default.toml".as_ref()).unwrap();
    assert_eq!(defaults.limits, Default::default());
    assert_eq!(defaults.timing, Default::default());
    assert_eq!(defaults.policy().unwrap(), Default::default());

    let paper = plan("--config config/paper.toml");
    assert_eq!(number(&paper["faulty"]), 4410);
    assert_eq!(number(&paper["k"]), 58);
    assert_eq!(number(&paper["top_ups"]), 0);

    let unsafe_plan = plan("--config config/unsafe.toml");
    let guarantee = unsafe_plan["guarantee"].as_str().unwrap();
    assert!(guarantee.starts_with("NO GUARANTEE"));

    let lean = plan("--config config/lean.toml");
    assert!(number(&lean["payload_bytes"]) < 300_000_000);
}
