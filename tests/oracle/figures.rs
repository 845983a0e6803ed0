//! Charts say what they are of and fit their data, and reports say what happened to whom.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::deceived::{Deceived, committed, stalled};
use crate::common::processes::Cluster;
use crate::common::{block, cito, cito_in, eventually, number, numbers};

/// The texts of a picture, in order.
fn texts(svg: &Path) -> Vec<String> {
    let svg = fs::read_to_string(svg).unwrap();
    let after_tags = svg.split("<text ").skip(1);
    let contents = after_tags.map(|rest| rest.split(['>', '<']).nth(1).unwrap());
    contents.map(|text| text.trim().to_owned()).collect()
}

/// The largest of the texts that are plain numbers below `limit`, which are ticks.
fn highest_tick(texts: &[String], limit: f64) -> f64 {
    let ticks = texts.iter().filter_map(|text| text.parse::<f64>().ok());
    ticks.filter(|&tick| tick < limit).fold(0.0, f64::max)
}

fn headline(page: &str) -> &str {
    let (_, rest) = page.split_once("<h1>").unwrap();
    rest.split_once("</h1>").unwrap().0
}

/// The names of a timeline's stages, each of which must start where the one before it ends.
#[track_caller]
fn stages(report: &Value) -> Vec<&str> {
    let mut end = 0.0;
    let mut names = Vec::new();
    for stage in report["timeline"].as_array().unwrap() {
        assert_eq!(stage["start"], end);
        end = stage["end"].as_f64().unwrap();
        assert!(stage["start"].as_f64() <= Some(end), "{stage}");
        names.push(stage["stage"].as_str().unwrap());
    }
    names
}

#[test]
fn every_panel_states_n_f_and_the_scheme() {
    let folder = TempDir::new().unwrap();
    let sweep = "sweep --trials 1 --seed 1";
    let pictures = [
        ("paper table1", "table1", 1, "N = 9000, f = 4410; k-secure"),
        (
            "paper table2",
            "table2",
            2,
            "N = 138 to 232, f = 68 to 114; ",
        ),
        (
            "paper fig2",
            "fig2",
            2,
            "N = 1000 to 20000, f = 490 to 9800; k-secure",
        ),
        (
            "paper fig2",
            "fig2",
            2,
            "N = 20000, f = 8000 to 9800; k-secure",
        ),
        (
            "code compare --length 64 --seeds 1",
            "compare",
            3,
            "N = 9000, f = 4410; k-secure",
        ),
        (
            &format!("{sweep} --nodes 7 --values 50"),
            "sweep",
            2,
            "N = 7, f = 2; k-secure",
        ),
        (
            &format!("{sweep} --scheme aced,fingerprint --vary nodes --values 10,4"),
            "sweep",
            4,
            "N = 4 to 10, f = 1 to 3; aced, fingerprint",
        ),
    ];
    for (line, name, panels, setting) in pictures {
        cito_in(folder.path(), &format!("{line} --out .")).exits(0);
        let texts = texts(&folder.path().join(name).with_extension("svg"));
        let stated = texts.iter().filter(|text| text.starts_with(setting));
        assert_eq!(stated.count(), panels, "{line}: {texts:?}");
    }
}

#[test]
fn axes_end_where_their_data_does() {
    let folder = TempDir::new().unwrap();
    cito_in(folder.path(), "paper fig2 --out .").exits(0);
    let figure = texts(&folder.path().join("fig2.svg"));
    let costs = figure.split(|text| text.starts_with("The same as")).next();
    assert_eq!(highest_tick(costs.unwrap(), 1000.0), 11.0);

    // The rates run from 0 to 1, and the colluders' axis starts above 2.
    let line = "sweep --seed 1 --scheme fingerprint --nodes 16 --values 5,6 --trials 2";
    cito_in(folder.path(), line).exits(0);
    assert_eq!(
        highest_tick(&texts(&folder.path().join("sweep.svg")), 2.0),
        1.0
    );
}

#[test]
fn a_page_numbers_its_nodes_names_their_modes_and_gives_units() {
    let folder = TempDir::new().unwrap();
    for nodes in [16, 201] {
        let line = format!(
            "run --nodes {nodes} --scheme fingerprint --block-size 9kB --seed 1 --json \
             --byzantine withhold:2,bad-vote:1 --report r.html"
        );
        let run = cito_in(folder.path(), &line).exits(0).json();
        let page = fs::read_to_string(folder.path().join("r.html")).unwrap();
        assert_eq!(
            headline(&page),
            "With 3 malicious nodes, the chain committed a random block, and a retriever got it back."
        );
        for (node, mode) in run["modes"].as_array().unwrap().iter().enumerate() {
            assert!(page.contains(&format!("<title>node {node}: {}, ", mode.as_str().unwrap())));
        }
        for node in numbers(&run["malicious"]["withhold"]) {
            assert_eq!(run["modes"][node as usize], "withhold");
        }
        let [number, mode] = match nodes {
            16 => [">15</text>", ">withhold</text>"],
            _ => [">200</text>", ">B</text>"],
        };
        assert!(page.contains(number) && page.contains(mode));

        let (_, ledger) = page.split_once("<tr><th>root").unwrap();
        let (ledger, _) = ledger.split_once("</table>").unwrap();
        assert_eq!(ledger.matches("<td>").count(), 8 * 6);
        assert_eq!(ledger.matches('B').count(), 8 * 6);
    }
}

#[test]
fn rejected_and_unfinished_answers_are_not_framing() {
    let folder = TempDir::new().unwrap();
    let flags = "--nodes 4 --faulty 1 --scheme fingerprint --block-size 200kB --seed 1 --json";
    let retrieval = |byzantine: &str| {
        let run = cito_in(folder.path(), &format!("run {flags} {byzantine}")).json();
        let phase = &run["ledger"]["phases"][6];
        let kinds = ["symbols", "proofs", "framing", "rejected", "unfinished"];
        let [symbols, proofs, framing, rejected, unfinished] =
            kinds.map(|kind| number(&phase[kind]));
        let wire = symbols + proofs + framing + rejected + unfinished;
        assert_eq!(run["bytes"]["retrieval_wire"], wire);
        assert_eq!(run["bytes"]["retrieval_rejected"], rejected);
        assert!(framing < 4000, "{phase}");
        (rejected, unfinished)
    };
    let (rejected, unfinished) = retrieval("--byzantine corrupt:4");
    assert!(rejected > 4 * 100_000);
    assert_eq!(unfinished, 0);
    assert_eq!(retrieval("--byzantine withhold:4"), (0, 0));
}

#[test]
fn a_payload_below_the_floor_has_its_reason() {
    let below_floor = |flags: &str| {
        let run = cito(&format!("run --nodes 16 --seed 1 --json {flags}")).json();
        let is_below = number(&run["bytes"]["payload"]) < number(&run["bytes"]["floor"]);
        assert_eq!(run["below_floor"].is_string(), is_below, "{flags}");
        run["below_floor"].as_str().unwrap_or_default().to_owned()
    };
    assert_eq!(below_floor("--scheme fingerprint"), "");
    assert!(below_floor("--scheme fingerprint --client starve").ends_with("shares to only 6"));
    assert!(below_floor("--scheme fingerprint --client hide").ends_with("shares to only 5"));
    assert!(below_floor("--scheme fingerprint --client junk").ends_with("colluders need none"));
    assert!(below_floor("--scheme k-dispersal --unsafe-k 2").contains("at k = 2 "));
}

#[test]
fn put_and_get_report_the_modes_and_a_timeline_of_a_live_cluster() {
    let cluster = Cluster::up(7, "", "[timing]\ngrace_milliseconds = 200");
    let page = |name: &str| fs::read_to_string(cluster.path(name)).unwrap();
    let content = block(1, 50_000);
    cluster.cito("fault 1 bad-vote").exits(0);
    cluster.cito("fault 4 crash").exits(0);

    cluster
        .try_put(&content, "--report absent/put.html")
        .fails(2, &["absent/put.html", "its folder does not exist"]);
    fs::write(cluster.path("only"), &content).unwrap();
    cluster
        .cito("put only --report ./only")
        .fails(2, &["is an input"]);
    assert_eq!(cluster.status("")["height"], 0);

    let put = cluster
        .try_put(&content, "--json --report put.html")
        .exits(0)
        .json();
    assert_eq!(put["malicious"], json!({ "crash": [4], "bad-vote": [1] }));
    assert_eq!(put["bad_votes"], json!([1]));
    assert_eq!(
        stages(&put)[..4],
        [
            "upload to the client service",
            "build the tree",
            "send shares, up to 5 votes",
            "commit on the chain"
        ]
    );
    assert_eq!(
        headline(&page("put.html")),
        "With 2 malicious nodes, the chain committed a block from standard input."
    );
    assert!(page("put.html").contains("node 1: bad-vote, gave a bad vote"));

    let get = format!("get {} --out copy", put["commitment"].as_str().unwrap());
    cluster
        .cito(&format!("{get} --report copy"))
        .fails(2, &["two outputs"]);
    let got = cluster
        .cito(&format!("{get} --json --report get.html"))
        .exits(0)
        .json();
    assert_eq!(fs::read(cluster.path("copy")).unwrap(), content);
    assert_eq!(got["modes"], put["modes"]);
    assert_eq!(stages(&got)[1..3], ["fetch from the nodes", "decode"]);
    assert_eq!(page("get.html").matches("<title>symbol ").count(), 480);
    assert!(page("get.html").contains("honest, is in the certificate, served<"));

    cluster.cito("fault all corrupt").exits(0);
    let stalled = cluster
        .cito(&format!("{get} --json --report get.html"))
        .exits(4)
        .json();
    assert!(number(&stalled["bytes"]["retrieval_rejected"]) > 50_000);
    assert!(headline(&page("get.html")).ends_with(" stalled."));

    cluster.cito("fault all honest").exits(0);
    let hidden = cluster.try_put(&block(2, 9000), "--client hide --json --report put.html");
    let hidden = hidden.exits(3).json();
    assert_eq!(
        stages(&hidden),
        ["build the tree", "send shares, short of 5 votes"]
    );
    assert!(headline(&page("put.html")).starts_with("Under the hide attack with 2 malicious"));
}

#[test]
fn the_answers_of_slow_nodes_count_as_unfinished() {
    let cluster = Cluster::up(4, "--scheme fingerprint", "");
    let get = format!("get {} --json", cluster.put(&block(1, 50_000)));
    // Two nodes are enough, so only one of these halves may be asked.
    let mut halves = ["0,1", "2,3"].into_iter().cycle();
    let bytes = eventually("a slow node is asked", || {
        cluster.cito("fault all honest").exits(0);
        cluster
            .cito(&format!("fault {} slow", halves.next()?))
            .exits(0);
        let got = cluster.cito(&get).exits(0).json();
        (number(&got["bytes"]["retrieval_unfinished"]) > 0).then(|| got["bytes"].clone())
    });
    assert_eq!(bytes["retrieval_rejected"], 0);
}

#[test]
fn a_client_service_that_gives_no_details_still_gets_pages() {
    let Deceived { site, gateway, .. } = &Deceived::up("");
    let page = || fs::read_to_string(site.cluster.path("r.html")).unwrap();
    let put = site.put(1);
    gateway.will_answer_puts(Ok(committed(&put.certificate, put.height.number())));
    let ran = site.cluster.try_put(&put.content, "--json --report r.html");
    let report = ran.exits(0).json();
    assert_eq!(
        stages(&report),
        ["upload, code and disperse", "check against the chain"]
    );
    let signers = put.certificate.signers().count();
    assert_eq!(
        page().matches("honest, is in the certificate").count(),
        signers
    );

    gateway.will_answer_gets(Ok(stalled(1, &[0, 1])));
    let get = format!("get {} --json --report r.html", put.commitment());
    let report = site.cluster.cito(&get).exits(4).json();
    assert_eq!(stages(&report)[1], "fetch, decode and download");
    assert!(report["bytes"]["retrieval_rejected"].is_null());
    assert!(page().contains("did not say which nodes served"));
}

/// A page on a full disk passes the check of its path, and fails only when it is written.
#[cfg(target_os = "linux")]
#[test]
fn a_page_that_cannot_be_written_loses_neither_the_commitment_nor_the_block() {
    let cluster = Cluster::up(4, "--scheme fingerprint", "");
    let content = block(1, 5000);
    let put = cluster
        .try_put(&content, "--report /dev/full")
        .fails(1, &["/dev/full"]);
    let got = cluster.cito(&format!("get {} --report /dev/full", put.text()));
    assert_eq!(got.fails(1, &["/dev/full"]).stdout, content);
}

#[test]
fn a_report_names_the_nodes_whose_links_are_changed() {
    let timing = "[timing]\ngrace_milliseconds = 200\ncall_milliseconds = 4000";
    let cluster = Cluster::up(4, "--scheme fingerprint", timing);
    cluster.cito("fault 1 withhold").exits(0);
    cluster.cito("link 1 cut").exits(0);
    cluster.cito("link 2 slow --rate 9Mbit").exits(0);
    let put = cluster.try_put(b"a block", "--json --report put.html");
    assert_eq!(put.exits(0).json()["malicious"], json!({ "withhold": [1] }));
    let page = fs::read_to_string(cluster.path("put.html")).unwrap();
    assert!(page.contains("cut: node 1") && page.contains("9Mbit: node 2"));
}

#[test]
fn no_output_replaces_an_input() {
    let folder = TempDir::new().unwrap();
    let inputs = [
        ("block", "some bytes"),
        ("s.toml", "nodes = 4\n[[step]]\nfile = 'block'\n"),
    ];
    for (name, content) in inputs {
        fs::write(folder.path().join(name), content).unwrap();
    }
    cito_in(folder.path(), "code build --length 32 --out h.alist").exits(0);
    for command in [
        "run block --report block",
        "run block --ledger-csv ./block",
        "run --config s.toml --out s.toml",
        "scenario s.toml --report s.toml",
        "scenario s.toml --events-csv block",
        "code stopping-sets h.alist --max-size 3 --certificate h.alist",
    ] {
        cito_in(folder.path(), command).fails(2, &["is an input"]);
    }
    for (name, content) in inputs {
        assert_eq!(
            fs::read_to_string(folder.path().join(name)).unwrap(),
            content
        );
    }
}
