//! The paper's tables and figure, computed by the binary, against the values that it prints.

use cito::internal::lab::paper::sheet::{Cell, UNEXPLAINED};
use serde_json::{Value, json};

use crate::common::{cito, cito_in};

/// The place of μ = 20 among Table I's rows.
const MU_20: usize = 3;

/// What `cito paper NAME` prints as JSON.
fn paper(name: &str) -> Value {
    cito(&format!("paper {name} --json")).exits(0).json()
}

/// One field of every row, by its JSON pointer.
fn column(rows: &Value, pointer: &str) -> Vec<f64> {
    let field = |row: &Value| row.pointer(pointer).and_then(Value::as_f64).unwrap();
    rows.as_array().unwrap().iter().map(field).collect()
}

/// Each of `bytes` is less than `within` from its `expected` value. Those two are in GB.
#[track_caller]
fn assert_gigabytes(bytes: &[f64], expected: &[f64], within: f64) {
    assert_eq!(bytes.len(), expected.len());
    let close = bytes
        .iter()
        .zip(expected)
        .all(|(bytes, gb)| (bytes / 1e9 - gb).abs() < within);
    assert!(close, "{bytes:?} against {expected:?}");
}

#[test]
fn table_1_follows_from_the_papers_covers() {
    let rows = &paper("table1")["rows"];
    assert_eq!(column(rows, "/k"), [67.0, 64.0, 61.0, 58.0, 56.0]);
    assert_eq!(
        column(rows, "/k_as_printed"),
        [67.0, 64.0, 61.0, 59.0, 56.0]
    );
    for (family, totals) in [
        ("peg", [5.125, 4.933, 4.779, 4.700, 4.809]),
        ("de_peg", [5.125, 4.896, 4.704, 4.587, 4.771]),
    ] {
        let computed = column(rows, &format!("/{family}/total_bytes_with_paper_covers"));
        assert_gigabytes(&computed, &totals, 0.001);
    }
}

#[test]
fn table_1_costs_what_a_plan_with_the_shipped_codes_costs() {
    let table = paper("table1");
    for (key, code) in [("peg", "peg"), ("de_peg", "de-peg")] {
        let line = format!(
            "plan --nodes 9000 --beta 0.49 --scheme k-secure --code {code} --seed 1 \
             --no-compare --json"
        );
        let plan = cito(&line).exits(0).json();
        let row = &table["rows"][MU_20];
        assert_eq!(row["mu"], 20);
        assert_eq!(plan["formula_bytes"], row[key]["total_bytes"]);
    }
}

#[test]
fn the_shipped_de_peg_codes_cost_no_more_than_the_papers() {
    let at_20 = &paper("table1")["rows"][MU_20]["de_peg"];
    assert!(at_20["total_bytes"].as_u64() <= at_20["total_bytes_with_paper_covers"].as_u64());
    assert_eq!(at_20["cover"], json!([0, 0, 0, 3]));
}

#[test]
fn table_2_follows_from_the_lemmas_as_printed() {
    let rows = &paper("table2")["rows"];
    assert_eq!(column(rows, "/nodes"), [138.0, 185.0, 232.0]);
    assert_eq!(column(rows, "/k_min"), [895.0, 671.0, 539.0]);
    assert_eq!(column(rows, "/baseline_k"), [207.0, 184.0, 164.0]);
    assert_eq!(column(rows, "/k"), [199.0, 175.0, 155.0]);
    assert_eq!(column(rows, "/honest_voters"), [2.0, 3.0, 4.0]);
    assert_gigabytes(&column(rows, "/full_bytes"), &[1.048, 1.053, 1.061], 0.001);
    assert_gigabytes(
        &column(rows, "/distinct_bytes"),
        &[0.2909, 0.3729, 0.4430],
        0.0003,
    );
    assert_gigabytes(
        &column(rows, "/baseline_bytes"),
        &[0.2425, 0.2890, 0.3231],
        0.0001,
    );
    let de_peg = column(rows, "/de_peg/total_bytes_with_paper_covers");
    assert_gigabytes(&de_peg, &[0.2355, 0.2780, 0.3092], 0.0001);
}

#[test]
fn fig_2_passes_through_independently_computed_points() {
    let figure = paper("fig2");
    let points = json!([
        figure["by_nodes"][14],
        figure["by_beta"][9],
        figure["by_beta"][0]
    ]);
    assert_eq!(column(&points, "/nodes"), [15000.0, 20000.0, 20000.0]);
    assert_eq!(column(&points, "/beta"), [0.49, 0.49, 0.40]);
    for (curve, heights) in [
        ("/baseline_bytes", [8.288, 11.050, 5.960]),
        ("/peg/total_bytes_with_paper_covers", [7.706, 10.105, 5.586]),
        (
            "/de_peg/total_bytes_with_paper_covers",
            [7.519, 9.856, 5.383],
        ),
        ("/lower_bound_bytes", [7.270, 9.523, 5.111]),
    ] {
        assert_gigabytes(&column(&points, curve), &heights, 0.0006);
    }
}

#[test]
fn every_difference_has_a_cause_and_every_result_its_files() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["table1", "table2", "fig2"] {
        let text = cito_in(folder.path(), &format!("paper {name} --out ."))
            .exits(0)
            .text();
        assert!(!text.contains(UNEXPLAINED), "{text}");
        let read = |extension| {
            let path = folder.path().join(name).with_extension(extension);
            std::fs::read_to_string(path).unwrap()
        };
        assert!(read("csv").lines().count() > 29);
        assert!(read("svg").contains("DE-PEG"));
    }
}

#[test]
fn a_cause_is_named_only_if_removing_it_gives_the_papers_value() {
    assert_eq!(Cell::number(4.5878, "4.587").difference, None);
    let differing = Cell::number(4.625, "4.587");
    assert_eq!(
        differing.clone().unless("covers", 4.5878).difference,
        Some("covers")
    );
    assert_eq!(
        differing.unless("covers", 4.589).difference,
        Some(UNEXPLAINED)
    );
}
