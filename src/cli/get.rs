//! `cito get`.

use std::path::PathBuf;

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Failure, Finish};
use super::file_args::{check_outputs, check_result_has_room, save, takes_standard_output};
use super::report_args::ReportArgs;
use super::runtime::block_on;
use crate::base::byte_range::ByteRange;
use crate::base::{Commitment, text};
use crate::coding::{Verdict, Witness};
use crate::gateway::{Got, RemoteGateway, Wanted};
use crate::planner::{Plan, summary};
use crate::protocol::{CallError, Cause};
use crate::report::get::GetReport;
use crate::report::page;

const EXAMPLES: &str = "\
Examples:
  cito get COMMITMENT --cluster demo > FILE
  cito get COMMITMENT --cluster demo --range 0-1023    its first 1024 bytes
  cito get COMMITMENT --cluster demo --out FILE --proof proof.bin
  cito get COMMITMENT --cluster demo --out FILE --report get.html";

/// Retrieve a block through a cluster's client service, and verify it against the chain
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// As `cito put` or `cito ls` printed it
    commitment: Commitment,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Get only these bytes, counted from 0 and with both ends; FIRST- goes to the end, and -COUNT is the last so many
    #[arg(long, value_name = "FIRST-LAST", allow_hyphen_values = true)]
    #[arg(conflicts_with = "witness")]
    range: Option<ByteRange>,
    /// Write the block here [default: standard output, unless --json is given]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write the chain's certificate, for `cito verify`
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Write the incorrect-coding proof, if that is the outcome
    #[arg(long, value_name = "FILE")]
    proof: Option<PathBuf>,
    /// Write what ties the block to its commitment, for `cito verify`
    #[arg(long, value_name = "FILE")]
    witness: Option<PathBuf>,
    #[command(flatten)]
    page: ReportArgs,
}

/// Gets one block. Standard output carries the block or the JSON, and never both.
pub fn run(mut args: Args, console: Console) -> Finish {
    if args.out.is_none() && !console.json {
        args.out = Some("-".into());
    }
    let evidence = [
        &args.certificate,
        &args.proof,
        &args.witness,
        &args.page.report,
    ];
    if takes_standard_output([&args.out]) && takes_standard_output(evidence) {
        return Err(Failure::input(
            "standard output cannot carry both the block and another output: give --out a file",
        ));
    }
    let outputs = || evidence.into_iter().chain([&args.out]);
    check_result_has_room(takes_standard_output(outputs()), console.json)?;
    let (mut cluster, connector) = args.cluster.open()?;
    check_outputs(outputs())?;
    let (got, modes) = block_on(async {
        let modes = args.page.modes(&cluster, &connector, console).await;
        let gateway = RemoteGateway::connect(&connector, &cluster.deployments)?;
        let wanted = Wanted {
            range: args.range,
            details: args.page.wants_details(console),
        };
        let got = gateway.get_with(args.commitment, wanted).await;
        Ok((got.map_err(failure)?, modes))
    })?;

    save(&args.certificate, || got.record.certificate.encode())?;
    match &got.verdict {
        Verdict::Block(block) => save(&args.out, || block)?,
        Verdict::IncorrectCoding(proof) => save(&args.proof, || proof.encode())?,
        Verdict::Stalled(_) => {}
    }
    if let Verdict::Block(_) = got.verdict {
        let witness = Witness {
            header: got.record.certificate.header.clone(),
            body: got.witness.clone(),
        };
        save(&args.witness, || witness.encode())?;
    }

    cluster.catch_up();
    let plan = Plan::of(&cluster.file_of(got.record.certificate.header.deployment()));
    let report = GetReport::new(&plan, args.commitment, &got).with_modes(modes);
    console.result(&report, String::new)?;
    if !console.json {
        summarise(&plan, &report, &got, console);
    }
    // Last, since a page that cannot be written must not cost the user the block.
    save(&args.page.report, || page::of_get(&plan, &report, &got))?;
    Ok(report.outcome.into())
}

fn failure(error: CallError) -> Failure {
    match error.cause {
        Cause::NotFound => Failure::runtime(format!("{error}; `cito ls` lists those that it does")),
        _ => error.into(),
    }
}

/// Tells a person how the get went.
fn summarise(plan: &Plan, report: &GetReport, got: &Got, console: Console) {
    match got.verdict {
        Verdict::Block(_) => console.note(&report.headline()),
        _ => console.tell(&report.headline()),
    }
    if console.is_verbose() {
        let plan = summary::summarise(plan, got.record.certificate.header.length());
        console.note(&text::facts(report.facts(&plan)));
    } else if let Some(remark) = report.remark() {
        console.note(&remark);
    }
    console.warn_if_void(&plan.guarantee());
    console.note(match got.verdict {
        Verdict::Block(_) => "",
        Verdict::IncorrectCoding(_) => {
            "this is final: there is no such block, and --proof FILE saves the proof for `cito verify`"
        }
        Verdict::Stalled(_) if got.record.invalid_at.is_some() => "",
        Verdict::Stalled(_) if got.expired => "this is final, unless someone puts its bytes again in the same epoch",
        Verdict::Stalled(_) => {
            "try: `cito status COMMITMENT` shows who is up and who holds it; get again when more nodes are back"
        }
    });
}
