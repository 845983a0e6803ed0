//! The `cito code` tools, run as the binary.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;

use cito::internal::design::alist;
use cito::internal::design::certificate::CodeCertificate;
use cito::internal::design::shipped::{Family, layers};
use cito::internal::design::stopping_sets::{Checkpoint, Mode, PARTS, Search};
use serde_json::{Value, json};

use crate::folder::Folder;
use crate::{hamming, tanner};

fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}

#[test]
fn every_shipped_file_is_rebuilt_bit_for_bit_by_its_recorded_command() {
    let folder = Folder::new();
    for family in [Family::DePeg, Family::Peg] {
        for code in layers(family) {
            let command = code.certificate.build_command.unwrap();
            assert!(command.contains(&format!("--algorithm {family} ")));
            let name = format!("codes/{family}-{}.alist", code.matrix.columns().len());
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(&name);
            let shipped = fs::read_to_string(path).unwrap();
            let rebuilt = folder.text(command.strip_prefix("cito ").unwrap());
            assert_eq!(rebuilt, shipped, "{name}");
        }
    }
}

#[test]
fn a_built_code_has_the_asked_shape() {
    let folder = Folder::new();
    folder
        .text("code build --algorithm PEG --length 60 --rate 0.75 --column-weight 3 --out a.alist");
    let facts = folder.json("code inspect a.alist");
    assert_eq!(facts["rows"], 15);
    assert_eq!(facts["column_degrees"], json!({ "3": 60 }));
    let build = |options| folder.text(&format!("code build --length 64 {options}"));
    assert_eq!(build(""), build("--g-max 6 --t-th 5 --seed 0"));
    assert_ne!(build(""), build("--g-max 4"));
    assert_ne!(build(""), build("--t-th 6"));
}

#[test]
fn inspect_gives_the_rank_the_girth_and_the_cycles() {
    let folder = Folder::new();
    folder.write("tanner.alist", alist::write(&tanner()));
    let facts = folder.json("code inspect tanner.alist");
    assert_eq!(
        ["columns", "rows", "rank", "girth"].map(|key| &facts[key]),
        [155, 93, 91, 8]
    );
    assert_eq!(
        facts["cycles"][0],
        json!({ "length": 8, "count": 465, "by_emd": { "4": 465 } })
    );
    folder.write("tree.alist", "3 2\n1\n1 2\n2\n");
    assert_eq!(folder.json("code inspect tree.alist")["girth"], Value::Null);
}

#[test]
fn a_search_says_whether_it_was_exhaustive() {
    let folder = Folder::new();
    let line = "code stopping-sets hamming.alist --max-size 9";
    let one = folder.json(&format!("{line} --threads 1"));
    let many = folder.json(&format!("{line} --threads 3"));
    assert_eq!(one, many);
    assert_eq!(one["counts"], json!({ "3": 69, "4": 147, "5": 25 }));
    assert_eq!(one["exhaustive"], true);
    // Peeling recovers no more columns than there are rows, so a cover leaves four.
    assert_eq!(items(&one["smallest_cover"]).len(), 11);

    let quick = "code stopping-sets hamming.alist --max-size 9 --heuristic";
    assert_eq!(folder.json(quick)["exhaustive"], false);
    assert!(folder.text(quick).starts_with("heuristic search"));
    folder.refuses(
        &format!("{quick} --certificate c.toml"),
        "cannot be used with",
    );
}

#[test]
fn a_killed_search_resumes_and_finds_the_same_sets() {
    let folder = Folder::new();
    folder.write("tanner.alist", alist::write(&tanner()));
    let line = "code stopping-sets tanner.alist --max-size 20 --json";
    let mut first = folder
        .command(&format!("{line} --threads 1"))
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut notes = BufReader::new(first.stderr.take().unwrap()).lines();
    assert!(notes.any(|note| note.unwrap().starts_with("progress is kept")));
    first.kill().unwrap();
    first.wait().unwrap();

    let second = folder.command(line).output().unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).starts_with("resuming from"));
    let result: Value = serde_json::from_slice(&second.stdout).unwrap();
    assert_eq!(
        result["counts"],
        json!({ "18": 465, "19": 2015, "20": 8928 })
    );
    let cache = folder.0.path().join("cito");
    assert_eq!(fs::read_dir(cache).unwrap().count(), 0);
}

#[test]
fn finished_parts_are_not_searched_again_and_other_files_are_left_alone() {
    let folder = Folder::new();
    let matrix = hamming(4);
    let search = Search::new(&matrix, 5, Mode::Exhaustive).unwrap();
    let mut checkpoint = Checkpoint::new(&search);
    for part in 0..PARTS {
        checkpoint.record(part, vec![vec![0, 1, 2]]).unwrap();
    }
    let saved = checkpoint.to_text();
    folder.write("saved", &saved);
    let line = |size, file| {
        format!("code stopping-sets hamming.alist --max-size {size} --checkpoint {file}")
    };
    folder.refuses(&line(4, "saved"), "to another size");
    folder.refuses(&line(5, "hamming.alist"), "is an input");
    folder.write("notes", "my own words");
    folder.refuses(&line(5, "notes"), "not a checkpoint");
    assert_eq!(folder.read("notes"), "my own words");
    assert_eq!(folder.read("saved"), saved);
    assert_eq!(folder.json(&line(5, "saved"))["counts"], json!({ "3": 1 }));
}

#[test]
fn a_file_name_stays_one_word_in_the_recorded_command() {
    let folder = Folder::new();
    folder.write("it's;$x", folder.read("hamming.alist"));
    folder.text("code stopping-sets it's;$x --max-size 3 --certificate c.toml");
    let certificate = CodeCertificate::parse(&folder.read("c.toml")).unwrap();
    assert_eq!(
        certificate.search_command,
        r"cito code stopping-sets 'it'\''s;$x' --max-size 3"
    );
    assert_eq!(certificate.check(&hamming(4)), Ok(()));
    assert_eq!(certificate.stopping_sets.len(), 69);
}

#[test]
fn codes_of_ones_own_run_in_the_oracle() {
    let folder = Folder::new();
    for length in [32, 64] {
        folder.text(&format!(
            "code build --length {length} --seed 7 --out {length}.alist"
        ));
    }
    folder.text("code stopping-sets 64.alist --max-size 7 --certificate 64.toml");
    folder.text("code stopping-sets hamming.alist --max-size 3 --certificate other.toml");
    let own = "--nodes 7 --block-size 5000 --seed 1 --alist 32.alist --alist 64.alist";
    for certificate in ["", "--code-certificate 64.toml"] {
        let report = folder.json(&format!("run {own} --mu 8 {certificate}"));
        assert_eq!(report["outcome"], "retrieved");
    }
    folder.refuses(
        &format!("plan {own} --mu 9 --code-certificate 64.toml"),
        "ends at size 7",
    );
    folder.refuses(
        &format!("plan {own} --code-certificate other.toml"),
        "digest",
    );
    folder.refuses(
        "plan --alist 64.alist --alist 32.alist",
        "do not fit a tree",
    );
}

/// A screened code. The fields are in the order that ranks them.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Ranked {
    cover_size: usize,
    sets: usize,
    seed: u64,
}

#[test]
fn screening_names_the_seed_whose_cover_is_smallest() {
    let folder = Folder::new();
    let result = folder.json("code screen --length 64 --max-size 8 --seeds 4 --first-seed 10");
    let mut expected = Vec::new();
    for seed in 10..14 {
        folder.text(&format!(
            "code build --length 64 --seed {seed} --out a.alist"
        ));
        let found = folder.json("code stopping-sets a.alist --max-size 8");
        expected.push(Ranked {
            cover_size: items(&found["cover"]).len(),
            sets: items(&found["sets"]).len(),
            seed,
        });
    }
    expected.sort_unstable();
    for (finalist, expected) in items(&result["finalists"]).iter().zip(&expected) {
        assert_eq!(finalist["cover_size"], expected.cover_size);
        assert_eq!(finalist["sets"], expected.sets);
        assert_eq!(finalist["seed"], expected.seed);
    }
    let command = result["command"].as_str().unwrap();
    assert!(command.ends_with(&format!("--seed {}", expected[0].seed)));
}

#[test]
fn a_comparison_reports_every_seed_of_both_algorithms() {
    let folder = Folder::new();
    let result = folder.json("code compare --length 64 --seeds 3 --out results");
    for (key, algorithm) in [("peg", "peg"), ("de_peg", "de-peg")] {
        folder.text(&format!(
            "code build --algorithm {algorithm} --length 64 --seed 2 --out a.alist"
        ));
        let alone = folder.json("code stopping-sets a.alist --max-size 7");
        let tree = &result[key][2];
        assert_eq!(tree["sets"], items(&alone["sets"]).len());
        assert_eq!(tree["cover"][3], items(&alone["cover"]).len());
    }
    assert_eq!(folder.read("results/compare.csv").lines().count(), 7);
    let svg = folder.read("results/compare.svg");
    assert!(svg.contains("Stopping distance"));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = Folder::new();
    folder.write("cut.alist", &folder.read("hamming.alist")[..100]);
    for (line, reason) in [
        ("inspect missing.alist", "missing.alist"),
        ("inspect cut.alist", "cut.alist: line "),
        ("stopping-sets hamming.alist --max-size 0", "1..=128"),
        (
            "stopping-sets hamming.alist --max-size 3 --threads 0",
            "1..=1024",
        ),
        (
            "stopping-sets hamming.alist --max-size 3 --heuristic --reach nan",
            "at most 1",
        ),
        (
            "stopping-sets hamming.alist --max-size 3 --certificate no/c.toml",
            "cannot write",
        ),
        (
            "stopping-sets hamming.alist --max-size 3 --certificate a --checkpoint a",
            "another file",
        ),
        ("build --algorithm ldpc", "use de-peg or peg"),
        ("build --rate 1", "between 0 and 1"),
        ("build --length 100 --rate 1/3", "33/100"),
        ("build --length 1000000", "at most 32768"),
        ("build --length 8 --column-weight 5", "from 1 to 4"),
        ("compare --length 100", "one of [64,"),
        ("compare --mu 0", "from 1 to 64"),
        ("compare --seeds 0", "1..=100000"),
    ] {
        folder.refuses(&format!("code {line}"), reason);
    }
}
