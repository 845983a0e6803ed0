//! The same seed and block give the same commitment, and cost the same payload.

use crate::rig::facts::Facts;
use crate::rig::home::Home;

const SCHEMES: [&str; 5] = ["aced", "k-dispersal", "k-secure", "exact", "lean"];

/// Each is run with a block of 3,000 bytes.
const OPTIONS: &[&str] = &[
    "--nodes 10 --scheme k-dispersal --optimistic",
    "--nodes 7 --scheme exact --optimistic",
    "--nodes 10 --scheme lean --optimistic",
    "--nodes 10 --code peg",
    "--nodes 10 --code peg --scheme k-dispersal",
    "--nodes 10 --separate-proofs",
    "--nodes 10 --separate-proofs --scheme aced",
    "--nodes 10 --unsafe-k 90",
    "--nodes 10 --unsafe-k 90 --scheme k-dispersal",
    // So small a k that the holder rule adds top-ups.
    "--nodes 100 --faulty 30 --unsafe-k 5",
    "--nodes 10 --retention-seconds 86400",
    "--nodes 10 --horizon-seconds 600 --max-block-size 1MiB",
    "--nodes 10 --mu 18 --failure-probability 1e-4",
    "--nodes 21 --beta 0.45",
    "--nodes 1",
];

/// Notes what `cito run` makes of these arguments, under the name `subject`.
pub fn note_run(facts: &mut Facts, home: &Home, subject: &str, arguments: &str) {
    let report = home
        .cito(&format!("run --json {arguments}"))
        .exits(0)
        .json();
    let commitment = report["commitment"].as_str().unwrap();
    let payload = &report["bytes"]["payload"];
    facts.add(subject, format!("{commitment}, payload {payload}"));
}

#[test]
fn runs_give_release_1s_commitments_and_payloads() {
    let home = Home::new();
    let mut facts = Facts::default();
    let mut run = |arguments: &str| {
        let patient = format!("{arguments} --config patient.toml");
        note_run(&mut facts, &home, &format!("run {arguments}"), &patient);
    };
    run("--seed 1");
    run("--seed 2 block --nodes 10");
    for scheme in SCHEMES {
        for length in [0, 1, 100_001] {
            run(&format!(
                "--seed 1 --nodes 7 --scheme {scheme} --block-size {length}"
            ));
        }
    }
    for options in OPTIONS {
        run(&format!("--seed 1 --block-size 3000 {options}"));
    }
    for family in ["peg", "de-peg"] {
        for lengths in [&[32, 64, 128, 256][..], &[64, 128]] {
            let mut arguments = String::from("--seed 1 --block-size 3000 --nodes 10");
            let subject = format!("run {arguments}, with the files of {family} {lengths:?}");
            for length in lengths {
                let code = format!("codes/{family}-{length}");
                arguments += &format!(" --alist {code}.alist");
                arguments += &format!(" --code-certificate {code}.certificate.toml");
            }
            arguments += " --config patient.toml";
            note_run(&mut facts, &home, &subject, &arguments);
        }
    }
    facts.assert_include("commitments.txt");
}

#[test]
fn seeds_give_release_1s_matrices() {
    let home = Home::new();
    let mut facts = Facts::default();
    for line in [
        "code build",
        "code build --algorithm peg",
        "code build --length 64 --seed 7",
        "code build --length 96 --rate 3/4 --column-weight 3 --g-max 8 --emd-threshold 4",
    ] {
        let built = home.cito(&format!("{line} --json")).exits(0).json();
        facts.add(line, built["digest"].as_str().unwrap());
    }
    facts.assert_include("matrices.txt");
}
