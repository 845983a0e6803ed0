//! The dashboard's server, against a cluster of real processes. tests/browser drives its page.

use std::io::Write;
use std::net::TcpStream;
use std::process::Stdio;

use cito::internal::base::NodeId;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::http::{Response, exchange_as};
use crate::common::processes::Cluster;
use crate::common::{block, eventually, number};

/// A cluster, with a dashboard on one of its spare ports.
struct Page {
    cluster: Cluster,
    port: u16,
}

impl Page {
    fn of(mut cluster: Cluster) -> Self {
        let port = cluster.base_port + 30;
        start_quietly(&mut cluster, "dashboard", &format!("--listen {port}"));
        let check = format!("dashboard --listen {port} --check");
        eventually("it serves", || {
            (cluster.cito(&check).code == 0).then_some(())
        });
        Self { cluster, port }
    }

    fn send(&self, head: &str, headers: &str, body: &[u8]) -> Response {
        let host = format!("127.0.0.1:{}", self.port);
        exchange_as(&host, self.port, head, headers, body)
    }

    fn read(&self, path: &str) -> Value {
        let answer = self.send(&format!("GET /api/{path}"), "", b"");
        serde_json::from_slice(&answer.body).unwrap()
    }

    fn post(&self, path: &str, body: &[u8]) -> Response {
        self.send(&format!("POST /api/{path}"), "", body)
    }

    /// A POST whose body never comes.
    fn hang(&self, path: &str) -> TcpStream {
        let mut socket = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let head =
            format!("POST /api/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n");
        socket.write_all(head.as_bytes()).unwrap();
        socket
    }

    #[track_caller]
    fn set_faults(&self, change: Value) {
        let answer = self.post("faults", change.to_string().as_bytes());
        assert_eq!(answer.status, 204, "{}", answer.text());
    }

    /// Starts a job, and gives the path of its trial.
    #[track_caller]
    fn start(&self, path: &str, body: &[u8]) -> String {
        let answer = self.post(path, body);
        assert_eq!(answer.status, 202, "{}", answer.text());
        let started: Value = serde_json::from_slice(&answer.body).unwrap();
        format!("trials/{}", started["trial"])
    }

    #[track_caller]
    fn await_json(&self, path: &str, is_so: impl Fn(&Value) -> bool) -> Value {
        eventually(path, || Some(self.read(path)).filter(&is_so))
    }

    #[track_caller]
    fn await_cluster(&self, is_so: impl Fn(&Value) -> bool) -> Value {
        self.await_json("cluster", |all| is_so(&all["cluster"]))["cluster"].take()
    }

    /// The trial of a job, once that has ended.
    #[track_caller]
    fn run(&self, path: &str, body: &[u8]) -> Value {
        self.await_json(&self.start(path, body), has_ended)
    }

    fn retrieve(&self, trial: &Value) -> Value {
        let commitment = trial["commitment"].as_str().unwrap();
        self.run(&format!("get/{commitment}"), b"")
    }
}

fn start_quietly(cluster: &mut Cluster, name: &str, flags: &str) {
    let mut command = cluster.command(&format!("{name} {flags}"));
    cluster.spawn(name, command.stdout(Stdio::null()));
}

fn has_ended(trial: &Value) -> bool {
    trial["activity"].is_null()
}

/// One field of each item of a list, joined by spaces.
fn column(list: &Value, field: &str) -> String {
    let word = |item: &Value| item[field].to_string().replace('"', "");
    let words: Vec<String> = list.as_array().into_iter().flatten().map(word).collect();
    words.join(" ")
}

#[test]
fn every_guided_attack_ends_as_it_should_under_every_scheme() {
    for (scheme, miscoded) in [
        ("aced", "incorrect-coding"),
        ("k-dispersal", "incorrect-coding"),
        ("k-secure", "incorrect-coding"),
        ("exact", "incorrect-coding"),
        ("lean", "incorrect-coding"),
        ("fingerprint", "retrieved"),
        ("fingerprint-tree", "incorrect-coding"),
    ] {
        let page = Page::of(Cluster::up(4, &format!("--scheme {scheme}"), ""));
        let withheld = page.run("guides/withhold", b"");
        assert_eq!(withheld["outcome"], "retrieved", "{scheme}: {withheld}");
        assert_eq!(withheld["get"]["digest"], withheld["sent_digest"]);
        assert!(column(&withheld["get"]["servers"], "conduct").contains("silent"));
        assert!(withheld["leaves"].as_str().unwrap().contains("withholding"));

        let hidden = page.run("guides/hide", b"");
        assert_eq!(hidden["outcome"], "not-committed", "{scheme}: {hidden}");
        let trial = page.run("guides/miscode", b"");
        assert_eq!(trial["outcome"], miscoded, "{scheme}: {trial}");
    }
}

#[test]
fn the_unsafe_stall_is_real_and_leaves_the_cluster_alone() {
    let page = Page::of(Cluster::up(4, "--tls", ""));
    let trial = page.run("guides/stall", b"");
    assert_eq!(trial["outcome"], "stalled", "{trial}");
    assert_eq!(trial["site"]["is_unsafe"], true);
    assert_eq!(trial["put"]["height"], 1);
    let stall = &trial["get"]["stall"];
    let layer = &trial["get"]["layers"][number(&stall["layer"]) as usize - 1];
    let stuck = layer.as_str().unwrap().match_indices('s').map(|(at, _)| at);
    assert_eq!(stall["stopping_set"], json!(Vec::from_iter(stuck)));
    let colluders = column(&trial["nodes"], "mode").matches("collude").count();
    assert_eq!(trial["site"]["faulty"], colluders);

    let status = page.cluster.status("");
    assert_eq!(status["height"], 0);
    assert_eq!(column(&status["nodes"], "mode"), ["honest"; 4].join(" "));
}

#[test]
fn votes_are_shown_as_they_come_and_a_hanging_node_holds_up_nothing() {
    let page = Page::of(Cluster::up(4, "", "[timing]\ncall_milliseconds = 600000"));
    page.set_faults(json!({ "nodes": [1, 2], "link": { "cut": true } }));
    page.cluster.processes["node-3"].signal(Signal::STOP);
    let path = page.start("put/honest/random/10kB", b"");
    let ballots = |trial: &Value| column(&trial["put"]["voters"], "ballot");
    page.await_json(&path, |it| ballots(it) == "voted waiting waiting waiting");
    assert_eq!(page.post("guides/hide", b"").status, 409);
    let cluster = page.await_cluster(|it| it["nodes"][0]["shares"] == 1);
    assert!(column(&cluster["nodes"], "reach").starts_with("up cut cut"));

    page.set_faults(json!({ "nodes": [1], "link": {} }));
    page.await_json(&path, |it| ballots(it) == "voted voted waiting waiting");
    assert_eq!(page.post("stop", b"").status, 204);
    assert_eq!(page.await_json(&path, has_ended)["error"], "it was stopped");
}

#[test]
fn a_file_is_measured_compared_and_saved_as_text() {
    let page = Page::of(Cluster::up(4, "--scheme fingerprint", ""));
    let file = block(1, 50_000);
    let put = page.run("put/honest/file/%3Dcmd%2C%22x%22", &file);
    page.cluster
        .assert_holds(put["commitment"].as_str().unwrap(), &file);
    page.set_faults(json!({ "nodes": [0, 1, 2], "mode": "corrupt" }));
    let got = page.retrieve(&put);
    assert_eq!(got["outcome"], "stalled");
    let conduct = column(&got["get"]["servers"], "conduct");
    assert_eq!(conduct, "caught caught caught served");

    page.await_json("trials/1", |it| it["costs"] != json!([]));
    let trial = page.run("trials/1/measure", b"");
    for cost in &trial["costs"].as_array().unwrap()[..7] {
        let framing = number(&cost["run"]["wire"]) - number(&cost["bytes"]);
        assert!(framing < number(&cost["bytes"]) / 10, "{cost}");
    }
    let csv = page.send("GET /api/costs.csv", "", b"");
    let rows: Vec<&str> = csv.text().lines().skip(1).collect();
    assert!(
        rows.iter()
            .all(|row| row.starts_with(r#"1,"'=cmd,""x""","#))
    );
    let own = format!(
        ",fingerprint,measured on the cluster,{},",
        put["put"]["wire"]
    );
    assert!(rows[0].contains(&own), "{}", rows[0]);
    assert!(rows[rows.len() - 1].contains(",floor,computed,100000,"));
}

#[test]
fn it_outlasts_a_dead_chain_a_dead_client_service_and_a_caller_that_hangs() {
    let mut page = Page::of(Cluster::up(4, "", ""));
    let commitment = page.cluster.put(b"from the command line");
    let _hanging = page.hang("put/honest/file/a");

    page.cluster.kill("client");
    page.cluster.kill("node-0");
    let cluster = page.await_cluster(|it| {
        it["client_error"].is_string()
            && column(&it["nodes"], "is_faulty") == "true false false false"
            && it["chain"]["height"] == 1
    });
    let entry = &cluster["chain"]["entries"][0];
    assert_eq!(entry["commitment"], commitment);
    assert_eq!(page.retrieve(entry)["outcome"], "retrieved");
    let refused = page.post("faults", br#"{"nodes": [0, 1], "mode": "honest"}"#);
    assert_eq!(refused.status, 502);
    assert!(refused.text().starts_with("could not change node 0;"));

    page.cluster.kill("chain");
    page.await_cluster(|it| it["chain"]["error"].is_string());
    assert!(page.run("put/honest/random/1kB", b"")["error"].is_string());
    page.cluster.start("chain");
    page.await_cluster(|it| it["chain"]["error"].is_null());
    page.cluster.stop("dashboard");
}

#[test]
fn requests_that_hang_keep_nobody_from_stopping_or_healing() {
    let page = Page::of(Cluster::up(4, "", ""));
    let mut hanging = Vec::from_iter((0..8).map(|_| page.hang("faults")));
    eventually("every place for a put is taken", || {
        hanging.push(page.hang("put/honest/file/a"));
        (page.post("put/honest/random/much", b"").status == 429).then_some(())
    });
    assert_eq!(page.post("stop", b"").status, 204);
    page.set_faults(json!({ "nodes": [0], "link": {} }));
}

#[test]
fn a_guided_attack_counts_a_lost_disk_toward_f() {
    let mut page = Page::of(Cluster::up(7, "--scheme fingerprint", ""));
    page.cluster.put(b"a block that it has voted for");
    eventually("the chain knows the node", || {
        (page.cluster.status("")["nodes"][3]["height"] == 1).then_some(())
    });
    page.cluster.lose_disk(NodeId::new(3));
    page.await_cluster(|it| it["nodes"][3].to_string().contains("counts toward f"));
    for guide in ["guides/withhold", "guides/hide"] {
        let trial = page.run(guide, b"");
        assert!(
            trial.to_string().contains("faulty already: node 3."),
            "{trial}"
        );
        let modes = column(&page.cluster.status("")["nodes"], "mode");
        assert_eq!(modes.matches("honest").count(), 6, "{guide}: {modes}");
    }
}

#[test]
fn other_sites_and_bad_requests_are_refused_with_their_cause() {
    let page = Page::of(Cluster::up(4, "", ""));
    let status_as = |host| exchange_as(host, page.port, "GET /api/cluster", "", b"").status;
    for host in ["localhost:1", "LOCALHOST", "127.0.0.1", "[::1]:8080"] {
        assert_eq!(status_as(host), 200, "{host}");
    }
    for host in [
        "",
        "a.example",
        "localhost.example",
        "127.0.0.1.example",
        "192.0.2.1",
    ] {
        assert_eq!(status_as(host), 403, "{host}");
    }
    let from = |header: &str| page.send("POST /api/stop", &format!("{header}\r\n"), b"");
    assert_eq!(
        from(&format!("Origin: http://127.0.0.1:{}", page.port)).status,
        204
    );
    for header in [
        "Origin: http://a.example",
        "Origin: http://127.0.0.1:1",
        "Origin: null",
        "Sec-Fetch-Site: same-site",
    ] {
        assert_eq!(from(header).status, 403, "{header}");
    }
    assert_eq!(page.send("GET /api/guides/hide", "", b"").status, 405);

    for (path, body, status, cause) in [
        ("faults", "{", 400, "EOF"),
        ("faults", &" ".repeat(1_000_001), 413, "at most 1"),
        (
            "faults",
            r#"{"nodes": [4], "mode": "crash"}"#,
            400,
            "0 to 3",
        ),
        (
            "faults",
            r#"{"nodes": [0], "mode": "evil"}"#,
            400,
            "no node mode",
        ),
        (
            "faults",
            r#"{"nodes": [0], "link": {"rate": "1"}}"#,
            400,
            "no rate",
        ),
        ("faults", r#"{"nodes": [0]}"#, 400, "a mode or a link"),
        ("put/junk/random/1", "", 400, "k-secure has none"),
        ("put/honest/random/much", "", 400, "no size"),
        ("put/honest/random/17MB", "", 413, "at most 16"),
        (
            "put/honest/file/a",
            &"a".repeat(16_000_001),
            413,
            "at most 16",
        ),
        ("get/abc", "", 400, "64 hexadecimal digits"),
        ("guides/other", "", 400, "withhold, hide, miscode, stall"),
        ("trials/9/measure", "", 404, "no trial 9"),
    ] {
        let answer = page.post(path, body.as_bytes());
        assert_eq!(answer.status, status, "{path}: {}", answer.text());
        assert!(answer.text().contains(cause), "{}", answer.text());
    }
    assert_eq!(page.read("cluster")["trials"], json!([]));
}

#[test]
fn up_serves_it_and_without_faults_it_is_read_only() {
    let mut cluster = Cluster::init(4, "", "");
    let port = cluster.base_port + 30;
    let check = format!("dashboard --listen {port} --check");
    cluster.cito(&check).fails(1, &["the dashboard at"]);
    start_quietly(&mut cluster, "up", &format!("--dashboard {port}"));
    cluster.cito("status --wait 60").exits(0);
    let second = cluster.cito(&format!("dashboard --listen {port}"));
    second.fails(1, &["the port is in use"]);

    let mut page = Page { cluster, port };
    page.await_cluster(|it| {
        it["access"] == "read-only" && column(&it["nodes"], "reach") == "up up up up"
    });
    for path in ["faults", "put/honest/random/1", "guides/stall", "stop"] {
        let answer = page.post(path, br#"{"nodes": [0], "mode": "crash"}"#);
        assert_eq!(answer.status, 403, "{path}");
        assert!(answer.text().contains("--allow-faults"));
    }
    page.cluster.stop("up");
    page.cluster.cito(&check).exits(1);
}
