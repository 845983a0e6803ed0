//! Trees of a user's own matrices: layers that are built to fit, misfits, and progress.

use cito::internal::design::alist;
use cito::internal::design::shipped::{Family, layers};
use cito::internal::ldpc::Matrix;

use crate::folder::Folder;

const PLAN: &str = "plan --no-compare --nodes 7 --seed 1";

/// Writes some matrix of this size, and gives the flag that names it.
fn sized(folder: &Folder, columns: usize, rows: usize) -> String {
    let lists = (0..columns).map(|column| vec![(column % rows) as u32]);
    let matrix = Matrix::from_columns(rows, lists.collect()).unwrap();
    let name = format!("{columns}x{rows}.alist");
    folder.write(&name, alist::write(&matrix));
    format!(" --alist {name}")
}

#[test]
fn a_base_layer_alone_gets_the_shipped_layers_where_they_fit() {
    let folder = Folder::new();
    for code in layers(Family::DePeg) {
        let length = code.matrix.columns().len();
        folder.write(&format!("{length}.alist"), alist::write(&code.matrix));
        folder.write(&format!("{length}.toml"), code.certificate.to_text());
    }
    let layer = |length| format!(" --alist {length}.alist --code-certificate {length}.toml");
    let (alone, notes) = folder.json_and_notes(&format!("{PLAN}{}", layer(256)));
    let all = [32, 64, 128, 256].map(layer).concat();
    assert_eq!(alone, folder.json(&format!("{PLAN}{all}")));
    assert_eq!(
        notes,
        [
            "layer 1 is the shipped DE-PEG code of length 32",
            "layer 2 is the shipped DE-PEG code of length 64",
            "layer 3 is the shipped DE-PEG code of length 128",
        ]
    );
}

#[test]
fn layers_are_built_for_a_base_of_any_rate_and_their_commands_rebuild_them() {
    for (length, rate, above) in [
        (144, "1/2", &[36, 72][..]),
        (96, "3/4", &[32]),
        (64, "1/4", &[32]),
        (60, "2/5", &[30]),
    ] {
        let folder = Folder::new();
        folder.text(&format!(
            "code build --algorithm peg --length {length} --rate {rate} --out base.alist"
        ));
        let run = "run --nodes 4 --seed 1 --block-size 3000 --mu 5";
        let (alone, notes) = folder.json_and_notes(&format!("{run} --alist base.alist"));
        assert_eq!(alone["outcome"], "retrieved");

        let commands = notes.iter().filter_map(|note| note.split('`').nth(1));
        let mut flags = String::new();
        let mut lengths = Vec::new();
        for (layer, command) in commands.enumerate() {
            let command = command.strip_prefix("cito ").unwrap();
            let built = folder.json(&format!("{command} --out {layer}.alist"));
            lengths.push(built["columns"].clone());
            flags += &format!(" --alist {layer}.alist");
        }
        assert_eq!(lengths, above);
        let given = folder.json(&format!("{run}{flags} --alist base.alist"));
        assert_eq!(given["commitment"].as_str().unwrap(), alone["commitment"]);
    }
}

#[test]
fn a_misfit_is_refused_before_any_search_with_sizes_that_fit() {
    let folder = Folder::new();
    let flags = |sizes: &[(usize, usize)]| -> String {
        let flag = |&(columns, rows)| sized(&folder, columns, rows);
        sizes.iter().map(flag).collect()
    };
    for (sizes, reason, mended) in [
        (
            &[(100, 50), (256, 128)][..],
            "fits lengths such as (128, 256) or (64, 256) or (32, 256)",
            &[(64, 32), (256, 128)][..],
        ),
        (
            &[(32, 16), (128, 64), (256, 128)],
            "fits lengths such as (64, 128, 256) or (16, 64, 256)",
            &[(16, 8), (64, 32), (256, 128)],
        ),
        (
            &[(48, 12), (96, 24)],
            "fits lengths such as (32, 96)",
            &[(32, 8), (96, 24)],
        ),
        (
            &[(5, 2), (10, 5), (20, 10)],
            "has at most 2 layers, such as (10, 20)",
            &[(10, 5), (20, 10)],
        ),
        (
            &[(64, 48), (128, 64)],
            "layer 1 has 64 columns and 48 rows, but at the base layer's rate it needs 32 rows",
            &[(64, 32), (128, 64)],
        ),
        (
            &[(64, 32), (32, 16)],
            "the top layer comes first",
            &[(32, 16), (64, 32)],
        ),
        (
            &[(155, 93)],
            "one of 150 columns and 90 rows, or of 160 columns and 96 rows would fit",
            &[(150, 90)],
        ),
        (
            &[(101, 50)],
            "one of 100 columns and 50 rows would fit",
            &[(100, 50)],
        ),
        (
            &[(4096, 2048)],
            "at most 2048 columns; one of 2048 columns and 1024 rows would fit",
            &[(2048, 1024)],
        ),
    ] {
        let said = folder.refuses(&format!("{PLAN}{}", flags(sizes)), reason);
        assert!(
            said.starts_with("error: the matrices do not fit a tree"),
            "{said}"
        );
        assert!(!said.contains("batch"), "{said}");
        let plan = folder.json(&format!("{PLAN} --mu 1{}", flags(mended)));
        assert_eq!(plan["mu"], 1);
    }
}

#[test]
fn a_scheme_that_takes_no_matrices_says_so_before_any_search() {
    let folder = Folder::new();
    let base = sized(&folder, 64, 32);
    for (scheme, reason) in [("lean", "draws its own"), ("fingerprint", "Reed-Solomon")] {
        let said = folder.refuses(&format!("{PLAN} --scheme {scheme}{base}"), reason);
        assert_eq!(said.lines().count(), 1, "{said}");
    }
}

#[test]
fn each_search_is_announced_and_made_once() {
    let folder = Folder::new();
    for code in layers(Family::DePeg).into_iter().take(2) {
        let length = code.matrix.columns().len();
        folder.write(&format!("{length}.alist"), alist::write(&code.matrix));
    }
    let own = "nodes = 4\nseed = 1\nblock_size = 3000\nalist = ['32.alist', '64.alist']\n";
    folder.write("own.toml", own);
    folder.write("steps.toml", format!("{own}[[step]]\nput = 'a'\n"));
    for command in [
        "plan --config own.toml",
        "init cluster --config own.toml",
        "run --config own.toml",
        "sweep --trials 1 --config own.toml",
        "scenario steps.toml",
    ] {
        let (_, mut notes) = folder.json_and_notes(command);
        notes.retain(|note| note.starts_with("layer"));
        let expected = [
            "layer 2: searching 64.alist for stopping sets up to size 8 (a --code-certificate \
             saves the wait)",
            "layer 2: searched to size 8, with 59 minimal stopping sets",
            "layer 1: searching 32.alist for stopping sets up to size 4 (a --code-certificate \
             saves the wait)",
            "layer 1: searched to size 4, with 0 minimal stopping sets",
        ];
        assert_eq!(notes, expected, "{command}");
    }
}
