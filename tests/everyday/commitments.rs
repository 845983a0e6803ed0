//! A commitment may be given as the Alt-DA door writes it.

use crate::desk::{Desk, RUN, assert_has};

#[test]
fn the_doors_commitment_names_its_block() {
    let desk = Desk::new();
    let report = desk
        .sh(&format!("{RUN} --save saved --json"))
        .exits(0)
        .json();
    let commitment = report["commitment"].as_str().unwrap();
    let verify = |prefix: &str| {
        desk.sh(&format!(
            "cito verify block --cluster saved --commitment {prefix}{commitment}"
        ))
    };
    let valid = format!("valid block: its commitment is {commitment}\n");
    assert_has(&verify("0x0163").exits(0).out, &valid);
    assert_has(&verify("0107").exits(0).out, &valid);
    verify("0x0063").refuses("68 that start with 00");
}
