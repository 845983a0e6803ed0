//! `cito put`.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Failure, Finish};
use super::fault::not_switched;
use super::file_args::{
    check_inputs_are_kept, check_outputs, check_result_has_room, print_result, read_block, save,
    takes_standard_output,
};
use super::ledger_args::LedgerArgs;
use super::report_args::ReportArgs;
use super::runtime::block_on;
use crate::adversary::client::Attack;
use crate::adversary::live::Recruitment;
use crate::adversary::{ClientMode, live};
use crate::base::node_set::name_nodes;
use crate::base::{ByNode, text};
use crate::client::{Client, Receipt};
use crate::gateway::{RemoteGateway, Wait};
use crate::planner::Plan;
use crate::protocol::DeploymentFile;
use crate::protocol::put::Answer;
use crate::report::outcome::Outcome;
use crate::report::summary::{Report, UNKNOWN_BYTES};
use crate::report::{page, timeline};
use crate::transport::Connector;

const EXAMPLES: &str = "\
Examples:
  cito put FILE --cluster demo
  cito put FILE --cluster demo --report put.html
  cito put - --cluster demo --client miscode < FILE";

/// Commit a block through a cluster's client service, and print its commitment
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The block, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Be a malicious client, which dials the nodes itself and turns f of them into colluders: hide,
    /// starve[:TIER], bad-proof, miscode[:LAYER[:data|parity]], bad-padding, junk or equivocate
    #[arg(
        long,
        value_name = "MODE",
        default_value = "honest",
        hide_default_value = true
    )]
    client: ClientMode,
    #[command(flatten)]
    ledger: LedgerArgs,
    /// Write the certificate, for `cito verify`; - is standard output
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    page: ReportArgs,
    /// End at the commit, with the votes and bytes up to then; the service finishes the other sends
    #[arg(long, conflicts_with = "client")]
    no_wait: bool,
}

impl Args {
    fn outputs(&self) -> [&Option<PathBuf>; 3] {
        [
            &self.certificate,
            &self.ledger.ledger_csv,
            &self.page.report,
        ]
    }
}

/// Puts one block. The result is the commitment alone, and only if it was committed.
pub fn run(args: Args, console: Console) -> Finish {
    let (mut cluster, connector) = args.cluster.open()?;
    let plan = cluster.plan();
    args.client.check(&plan)?;
    let outputs = args.outputs();
    check_outputs(outputs)?;
    check_result_has_room(takes_standard_output(outputs), console.json)?;
    check_inputs_are_kept([&args.file], outputs)?;
    let block = read_block(&args.file, cluster.deployment().policy())?;
    let length = block.len();
    let started = Instant::now();

    if args.client == ClientMode::Honest {
        let wait = match args.no_wait {
            true => Wait::ForCommit,
            false => Wait::ForAllSends,
        };
        let (put, modes) = block_on(async {
            let modes = args.page.modes(&cluster, &connector, console).await;
            let gateway = RemoteGateway::connect(&connector, &cluster.deployments)?;
            Ok((gateway.put_in_detail(block, wait).await?, modes))
        })?;
        cluster.catch_up();
        let plan = Plan::of(&cluster.file_of(put.deployment));
        let mut report = Report::of_put(&plan, length, &put, modes);
        if !put.is_answer_lost {
            report.seconds.commit = seconds_to_commit(&put.receipt, put.checked);
        }
        let answers = put.details.as_ref().map(|details| &details.answers);
        summarise(&report, started.elapsed(), &args, console);
        if report.answer_lost {
            console.warn(UNKNOWN_BYTES);
        }
        return present(&put.receipt, answers, &report, &args, console);
    }
    let mut stages = Vec::new();
    let (attack, dispersal, took) = block_on(async {
        let attack = recruit(&connector, &cluster.file, args.client, length, console).await?;
        let started = Instant::now();
        let supply = attack.supply(&cluster.file, block).await?;
        let coded = started.elapsed();
        let client = Client::connect(&connector, cluster.deployments.clone())?;
        let dispersal = attack.launch(&client, supply).await?;
        timeline::add_dispersal(&mut stages, &plan, coded, &dispersal.stages);
        Ok((attack, dispersal, started.elapsed()))
    })?;
    let mut report = Report::new(&plan, length, &dispersal.receipt, None);
    report.seconds.commit = seconds_to_commit(&dispersal.receipt, took);
    report.add_attack(&plan, &attack, &dispersal);
    report.timeline = stages;
    let answers = Some(&dispersal.answers);
    summarise(&report, started.elapsed(), &args, console);
    present(&dispersal.receipt, answers, &report, &args, console)
}

/// What a put `took`, less its wait for the other sends. `None` if it was not committed.
fn seconds_to_commit(receipt: &Receipt, took: Duration) -> Option<f64> {
    let to_commit = took.saturating_sub(receipt.lingered);
    receipt.committed.is_ok().then_some(to_commit.as_secs_f64())
}

/// Turns nodes into colluders and says which at once, since they stay so even if the put fails.
async fn recruit(
    connector: &Connector,
    file: &DeploymentFile,
    mode: ClientMode,
    length: usize,
    console: Console,
) -> Result<Attack, Failure> {
    let Recruitment { attack, released } = live::recruit(connector, file, mode, length)
        .await
        .map_err(|failed| not_switched(connector, failed))?;
    if !released.is_empty() {
        console.note(&format!(
            "earlier colluders that are honest again: {}",
            name_nodes(&released)
        ));
    }
    if !attack.recruits.is_empty() {
        console.note(&format!(
            "colluders: {}; `cito fault all honest` turns them back",
            name_nodes(&attack.recruits)
        ));
    }
    if let Some(forgery) = attack.forgery() {
        let node = forgery.accomplice();
        console.note(&format!(
            "accomplice: node {node}; `cito get` gives a block by whichever shards come first, and \
             always the same one after `cito fault {node} withhold`"
        ));
    }
    Ok(attack)
}

/// Tells a person how the put went, which `took` so long. JSON has all of that.
fn summarise(report: &Report, took: Duration, args: &Args, console: Console) {
    if console.json {
        return;
    }
    let headline = report.headline(took.as_secs_f64());
    let is_committed = report.outcome == Outcome::Committed;
    match is_committed {
        true => console.note(&headline),
        false => console.tell(&headline),
    }
    match console.is_verbose() {
        true => console.note(&text::facts(report.facts())),
        false => console.note(&text::facts(report.remarks())),
    }
    console.tell(&args.ledger.tables(&report.ledger));
    if report.plan.failure_bound.is_none() {
        console.warn(&report.plan.guarantee);
    }
    if !is_committed && args.client == ClientMode::Honest {
        console.note(&format!(
            "try: `cito status` shows what is amiss with each node; put again once {} can vote",
            report.plan.quorum
        ));
    }
}

/// Prints first: a file that cannot be written must not cost the user the name of the block.
fn present(
    receipt: &Receipt,
    answers: Option<&ByNode<Answer>>,
    report: &Report,
    args: &Args,
    console: Console,
) -> Finish {
    let is_piped = takes_standard_output(args.outputs());
    print_result(console, is_piped, report, || match receipt.committed {
        Ok(_) => format!("{}\n", receipt.commitment),
        Err(_) => String::new(),
    })?;
    save(&args.ledger.ledger_csv, || report.ledger.csv())?;
    if let Ok(committed) = &receipt.committed {
        save(&args.certificate, || committed.certificate.encode())?;
    }
    let name = block_name(&args.file);
    save(&args.page.report, || {
        page::of_put(&name, report, receipt, answers)
    })?;
    Ok(report.outcome.into())
}

/// What the web page calls the block.
fn block_name(file: &Path) -> Cow<'_, str> {
    match file.file_name() {
        Some(name) if file != Path::new("-") => name.to_string_lossy(),
        _ => "a block from standard input".into(),
    }
}
