//! `cito run` and `cito plan`: a block comes back, the bytes are those planned, and bad input is named.

use std::fs;
use std::process::Command;

use crate::common::{BINARY, Ran, block, cito, cito_in, command, number};
use cito::internal::design::alist;
use cito::internal::ldpc::peeling::Peeler;
use tempfile::TempDir;

/// Runs a block through, and returns its commitment.
fn round_trip(content: &[u8], flags: &str) -> String {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("block"), content).unwrap();
    let report = cito_in(
        folder.path(),
        &format!("run block --out copy --json --seed 1 {flags}"),
    )
    .exits(0)
    .json();
    assert_eq!(report["outcome"], "retrieved");
    assert!(
        fs::read(folder.path().join("copy")).unwrap() == content,
        "{} bytes came back changed with {flags}",
        content.len()
    );
    report["commitment"].as_str().unwrap().into()
}

fn small_blocks_come_back(nodes: usize, faulty: usize) {
    let zero_ended = [
        vec![0; 300],
        b"text".to_vec(),
        b"text\0".to_vec(),
        b"text\0\0\0".to_vec(),
    ];
    let blocks = [0, 1, 127, 128, 129]
        .map(|length| block(1, length).to_vec())
        .into_iter()
        .chain(zero_ended);
    let mut commitments: Vec<String> = blocks
        .map(|content| round_trip(&content, &format!("--nodes {nodes} --faulty {faulty}")))
        .collect();
    commitments.sort();
    commitments.dedup();
    assert_eq!(commitments.len(), 9);
}

#[test]
fn small_blocks_come_back_from_small_committees() {
    [(1, 0), (4, 1), (16, 5), (100, 33), (100, 49)]
        .into_iter()
        .for_each(|(nodes, faulty)| small_blocks_come_back(nodes, faulty));
}

#[test]
fn small_blocks_come_back_from_a_thousand_nodes() {
    small_blocks_come_back(1000, 333);
}

#[test]
fn a_text_and_a_binary_come_back_under_the_same_commitment_each_time() {
    let text = include_bytes!("../../LICENSE-APACHE");
    assert_eq!(round_trip(text, ""), round_trip(text, ""));
    round_trip(&fs::read(BINARY).unwrap()[..3_000_001], "--nodes 16");
}

#[test]
fn a_block_of_64_mebibytes_goes_through_four_nodes() {
    round_trip(&block(1, 64 << 20), "--nodes 4");
}

#[test]
fn the_planned_payload_is_the_measured_one() {
    let schemes = [
        "",
        "--separate-proofs",
        "--code peg",
        "--scheme aced",
        "--scheme k-dispersal --optimistic",
        "--scheme lean",
        "--scheme lean --optimistic",
    ];
    for flags in schemes
        .into_iter()
        .chain(["--scheme exact --nodes 7", "--nodes 100 --faulty 49"])
    {
        let flags = format!("--seed 7 --block-size 100001 --json {flags}");
        let (plan, run) = (
            cito(&format!("plan --no-compare {flags}")).exits(0).json(),
            cito(&format!("run {flags}")).exits(0).json(),
        );
        assert_eq!(plan["payload_bytes"], run["bytes"]["payload"], "{flags}");
        assert_eq!(plan, run["plan"]);
        assert_eq!(run["votes"], plan["nodes"]);
    }
}

#[test]
fn the_default_run_stays_close_to_the_formula_and_downloads_little() {
    for seed in 0..3 {
        let run = cito(&format!("run --separate-proofs --json --seed {seed}"))
            .exits(0)
            .json();
        let [formula, payload, wire, retrieval] = ["formula", "payload", "wire", "retrieval_wire"]
            .map(|name| number(&run["bytes"][name]) as f64);
        assert!(
            (0.98..1.02).contains(&(payload / formula)),
            "{payload} against {formula}"
        );
        assert!(
            (1.0..1.005).contains(&(wire / payload)),
            "{wire} against {payload}"
        );
        assert!((1e6..1.4e6).contains(&retrieval), "{retrieval}");
        assert_eq!(
            (
                number(&run["plan"]["nodes"]),
                number(&run["plan"]["faulty"]),
                number(&run["plan"]["quorum"])
            ),
            (100, 33, 67)
        );
    }
}

#[test]
fn the_ledger_adds_up_in_each_of_its_forms() {
    let folder = TempDir::new().unwrap();
    let run = cito_in(
        folder.path(),
        "run --nodes 7 --block-size 50kB --json --ledger-csv bytes.csv",
    )
    .exits(0)
    .json();
    let phases = run["ledger"]["phases"].as_array().unwrap();
    let total = |names: &[&str]| -> u64 {
        let named = phases
            .iter()
            .filter(|phase| names.iter().any(|name| phase["phase"] == *name));
        named
            .flat_map(|phase| ["symbols", "proofs", "framing"].map(|kind| number(&phase[kind])))
            .sum()
    };
    assert_eq!(
        total(&["root", "secure", "valid"]),
        number(&run["bytes"]["payload"])
    );
    assert_eq!(
        total(&["root", "secure", "valid", "votes", "transport"]),
        number(&run["bytes"]["wire"])
    );
    assert_eq!((total(&["root"]), total(&["votes"])), (7 * 1024, 7 * 48));
    let csv = fs::read_to_string(folder.path().join("bytes.csv")).unwrap();
    let in_csv: u64 = csv
        .lines()
        .skip(1)
        .map(|line| line.rsplit(',').next().unwrap().parse::<u64>().unwrap())
        .sum();
    assert_eq!(
        in_csv,
        number(&run["bytes"]["wire"]) + number(&run["bytes"]["retrieval_wire"]) + total(&["chain"])
    );
    assert!(
        cito("run --nodes 7 --block-size 50kB --ledger=nodes")
            .exits(0)
            .text()
            .contains("node  root")
    );
}

#[test]
fn plan_names_replication_when_that_is_cheapest() {
    let cheapest = |flags| {
        cito(&format!("plan --json --seed 1 {flags}"))
            .exits(0)
            .json()["cheapest"]
            .clone()
    };
    assert_eq!(cheapest("--nodes 3 --faulty 1"), "replication");
    assert_eq!(cheapest("--nodes 7"), "exact");
    assert_eq!(cheapest("--nodes 1000"), "lean");
}

#[test]
fn any_honest_voters_peel_the_exported_base_layer() {
    let folder = TempDir::new().unwrap();
    cito_in(folder.path(), "plan --nodes 4 --no-compare --export out").exits(0);
    let read = |name: &str| fs::read_to_string(folder.path().join("out").join(name)).unwrap();
    let layers =
        [1, 2, 3, 4].map(|layer| alist::parse(&read(&format!("layer-{layer}.alist"))).unwrap());
    assert_eq!(
        layers
            .each_ref()
            .map(|matrix| (matrix.columns().len(), matrix.rank())),
        [(32, 16), (64, 32), (128, 64), (256, 128)]
    );
    let nodes: Vec<Vec<(usize, u32)>> = serde_json::from_str(&read("assignment.json")).unwrap();
    for (a, b) in (0..4).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let held = nodes[a]
            .iter()
            .chain(&nodes[b])
            .filter(|(layer, _)| *layer == 4)
            .map(|(_, index)| *index);
        assert!(Peeler::new(&layers[3], held).is_complete());
    }
}

#[test]
fn bad_input_exits_2_with_the_cause_and_the_way_out() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("typo.toml"), "nodes = 4\nfualty = 1\n").unwrap();
    fs::write(folder.path().join("both.toml"), "faulty = 1\nbeta = 0.2\n").unwrap();
    fs::File::create(folder.path().join("huge"))
        .unwrap()
        .set_len((256 << 20) + 1)
        .unwrap();
    let cases: [(&str, &[&str]); 21] = [
        ("absent.bin", &["absent.bin", "check the path"]),
        (".", &["directory"]),
        ("--nodes 10 --faulty 5", &["2f+1", "--faulty 4", "11 nodes"]),
        ("--beta 0.5", &["below 0.5"]),
        ("--nodes 10 --beta 0.49", &["2f+1"]),
        ("--mu 40", &["certificate", "use --mu"]),
        (
            "--config typo.toml",
            &["typo.toml", "line 2", "fualty", "faulty"],
        ),
        ("--config both.toml", &["faulty or beta"]),
        ("huge", &["256 MiB", "split it"]),
        ("--block-size 257MiB", &["256 MiB"]),
        ("--block-size 2kB --max-block-size 1kB", &["limit of 1000"]),
        ("--nodes 100001", &["100000"]),
        ("--nodes 0", &["1 to 100000"]),
        (
            "--nodes 2000 --faulty 999 --block-size 256MiB",
            &["memory", "fewer nodes"],
        ),
        ("--failure-probability 0", &["between 0 and 1"]),
        ("--optimistic", &["k-dispersal"]),
        ("--scheme fountain", &["k-secure", "lean"]),
        ("--byzantine lazy:3", &["withhold", "collude"]),
        (
            "--byzantine crash:60 --byzantine slow:41",
            &["101", "100", "collude"],
        ),
        ("--client sulk", &["starve", "bad-padding"]),
        ("--client miscode:5", &["1 (the top) to 4"]),
    ];
    for (flags, phrases) in cases {
        assert!(
            cito_in(folder.path(), &format!("run --out copy {flags}"))
                .fails(2, phrases)
                .stdout
                .is_empty()
        );
    }
    cito_in(folder.path(), "run --out absent/copy").fails(2, &["absent/copy"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 3);
}

#[test]
fn a_low_soft_descriptor_limit_is_raised_and_a_hard_one_is_named() {
    let limited = |limit: &str| {
        Ran::of(
            Command::new("sh").args([
                "-c",
                &format!("ulimit {limit} 64 && exec \"$0\" run --block-size 9"),
                BINARY,
            ]),
            b"",
        )
    };
    limited("-Sn").exits(0);
    limited("-n").fails(2, &["descriptors", "ulimit -n"]);
}

#[test]
fn a_failed_run_leaves_the_output_as_it_was() {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("kept"), "precious").unwrap();
    cito_in(
        folder.path(),
        "run --nodes 4 --byzantine withhold:4 --out kept",
    )
    .exits(4);
    cito_in(folder.path(), "run --nodes 4 --client hide --out new").exits(3);
    assert_eq!(
        fs::read_to_string(folder.path().join("kept")).unwrap(),
        "precious"
    );
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_config_is_read_as_people_save_it_and_flags_override_it() {
    let folder = TempDir::new().unwrap();
    let text = "# d\u{e9}mo\r\n\r\nNodes\t= 100\r\nbeta = 0.07\r\nSCHEME = \"K-Dispersal\"\r\nblock-size = \"2 KiB\"\r\n[Timing]\r\nattempts = 1";
    let utf_16 = "\u{feff}"
        .encode_utf16()
        .chain(text.encode_utf16())
        .flat_map(u16::to_le_bytes)
        .collect();
    for saved in [
        text.into(),
        format!("\u{feff}{text}").into_bytes(),
        text.replace('\n', "").into_bytes(),
        utf_16,
    ] {
        fs::write(folder.path().join("c.toml"), saved).unwrap();
        let plan = cito_in(folder.path(), "plan --no-compare --json --config c.toml")
            .exits(0)
            .json();
        assert_eq!(
            (
                number(&plan["faulty"]),
                number(&plan["block_bytes"]),
                &plan["scheme"]
            ),
            (7, 2048, &"k-dispersal".into())
        );
    }
    let plan = cito_in(
        folder.path(),
        "plan --no-compare --json --config c.toml --faulty 2 --nodes 9",
    )
    .exits(0)
    .json();
    assert_eq!((number(&plan["nodes"]), number(&plan["faulty"])), (9, 2));
}

#[test]
fn the_example_configs_plan_and_the_default_one_changes_nothing() {
    let plan = |flags: &str| {
        cito(&format!("plan --no-compare --json --seed 1 {flags}"))
            .exits(0)
            .json()
    };
    assert_eq!(plan("--config config/default.toml"), plan(""));
    let defaults = cito::internal::cluster::options::Config {
        config: Some("config/default.toml".into()),
        ..Default::default()
    }
    .resolve()
    .unwrap();
    assert_eq!(
        (defaults.limits, defaults.timing, defaults.policy().unwrap()),
        Default::default()
    );
    let paper = plan("--config config/paper.toml");
    assert_eq!(
        (
            number(&paper["faulty"]),
            number(&paper["k"]),
            number(&paper["top_ups"])
        ),
        (4410, 58, 0)
    );
    assert!(
        plan("--config config/unsafe.toml")["guarantee"]
            .as_str()
            .unwrap()
            .starts_with("NO GUARANTEE")
    );
    assert!(number(&plan("--config config/lean.toml")["payload_bytes"]) < 300_000_000);
}

#[test]
fn the_report_is_one_page_on_which_a_file_name_stays_text() {
    let folder = TempDir::new().unwrap();
    let name = "<script>&\".bin";
    fs::write(folder.path().join(name), block(1, 9000)).unwrap();
    Ran::of(
        command(
            folder.path(),
            "run --nodes 16 --byzantine withhold:15 --report r.html",
        )
        .arg(name),
        b"",
    )
    .exits(4);
    let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
    assert!(
        page.contains("&lt;script&gt;&amp;&quot;.bin")
            && page.contains("The stopping set, in layer")
    );
    assert!(
        ["<script", "src=", "href=", "url("]
            .iter()
            .all(|outside| !page.contains(outside))
    );
    assert_eq!(
        (
            page.matches("<title>node ").count(),
            page.matches("<title>symbol ").count()
        ),
        (16, 480)
    );
}
