//! A matrix that was saved rows first.

use cito::internal::design::alist;
use cito::internal::design::certificate::CodeCertificate;
use cito::internal::design::shipped::{Family, layers};
use serde_json::json;

use crate::folder::Folder;

/// Three checks on six symbols, with the checks' lists first.
const ROWS_FIRST: &str = "3 6\n3 2\n3 3 3\n2 2 2 1 1 1\n\
    1 2 4\n1 3 5\n2 3 6\n1 2\n1 3\n2 3\n1\n2\n3\n";
const NOTE: &str = "h.alist: as written it has more rows (6) than columns (3), so it is transposed \
    (--as-written prevents that)";

#[test]
fn the_tools_transpose_it_with_a_note_unless_told_not_to() {
    let folder = Folder::new();
    folder.write("h.alist", ROWS_FIRST);
    let (found, notes) = folder.json_and_notes("code stopping-sets h.alist --max-size 3");
    assert_eq!(found["counts"], json!({ "3": 4 }));
    assert_eq!(notes, [NOTE]);
    let (facts, notes) = folder.json_and_notes("code inspect h.alist");
    assert_eq!([&facts["columns"], &facts["rows"]], [6, 3]);
    assert_eq!(notes, [NOTE]);

    let (facts, notes) = folder.json_and_notes("code inspect h.alist --as-written");
    assert_eq!([&facts["columns"], &facts["rows"]], [3, 6]);
    assert_eq!(notes, [""; 0]);
    // The reader of the shipped files takes them as they are.
    assert_eq!(alist::parse(ROWS_FIRST).unwrap().columns().len(), 3);
}

#[test]
fn a_certificates_command_repeats_it_either_way() {
    let folder = Folder::new();
    folder.write("h.alist", ROWS_FIRST);
    for (flag, sets) in [("", 4), ("--as-written", 0)] {
        folder.text(&format!(
            "code stopping-sets h.alist --max-size 3 {flag} --certificate first.toml"
        ));
        let certificate = CodeCertificate::parse(&folder.read("first.toml")).unwrap();
        assert_eq!(certificate.stopping_sets.len(), sets);
        let command = certificate.search_command.strip_prefix("cito ").unwrap();
        folder.text(&format!("{command} --certificate again.toml"));
        assert_eq!(folder.read("again.toml"), folder.read("first.toml"));
    }
}

#[test]
fn a_certificate_of_the_matrix_as_written_does_not_pass_for_the_codes() {
    let folder = Folder::new();
    folder.write("h.alist", ROWS_FIRST);
    folder.text("code stopping-sets h.alist --max-size 3 --as-written --certificate c.toml");
    folder.refuses(
        "plan --alist h.alist --code-certificate c.toml",
        "c.toml: it certifies one of the matrices with its rows taken for columns",
    );
}

#[test]
fn a_plan_is_the_same_whichever_way_its_matrix_was_saved() {
    let folder = Folder::new();
    let matrix = layers(Family::Peg).remove(0).matrix;
    folder.write("wide.alist", alist::write(&matrix));
    folder.write("tall.alist", alist::write(&matrix.transposed()));
    folder.write("tall.toml", "alist = ['tall.alist']");
    folder.write("kept.toml", "alist = ['tall.alist']\nas_written = true");
    let plan = "plan --no-compare --nodes 7 --seed 1";
    let expected = folder.json(&format!("{plan} --alist wide.alist"));
    for source in [
        "--alist tall.alist",
        "--config tall.toml",
        "--config kept.toml --as-written=false",
    ] {
        let (planned, notes) = folder.json_and_notes(&format!("{plan} {source}"));
        assert_eq!(planned, expected);
        assert!(notes[0].contains("so it is transposed"), "{notes:?}");
    }
    for source in ["--alist tall.alist --as-written", "--config kept.toml"] {
        folder.refuses(&format!("{plan} {source}"), "has 16 columns and 32 rows");
    }
}
