//! `cito get`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::common::{ClusterArgs, Console, Failure, Finish, block_on, check_outputs, print, save};
use crate::base::text::{self, bytes};
use crate::coding::cit::Commitment;
use crate::coding::cit::decoder::Verdict;
use crate::gateway::remote::Remote;
use crate::lab::run::{Outcome, Stall, explain};

const EXAMPLES: &str = "\
Examples:
  cito get COMMITMENT --cluster demo > FILE
  cito get COMMITMENT --cluster demo --out FILE --proof proof.bin";

/// Retrieve a block through a cluster's client service, and verify it against the chain
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// As `cito put` printed it
    commitment: Commitment,
    #[command(flatten)]
    cluster: ClusterArgs,
    /// Write the block here [default: standard output, unless --json is given]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write the chain's certificate, for `cito verify`
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Write the incorrect-coding proof, if that is the outcome
    #[arg(long, value_name = "FILE")]
    proof: Option<PathBuf>,
}

pub fn run(mut args: Args, console: Console) -> Finish {
    if args.out.take_if(|path| path == Path::new("-")).is_some() && console.json {
        return Err(Failure::input(
            "standard output cannot carry both the block and JSON: give --out a file",
        ));
    }
    let network = args.cluster.network()?;
    check_outputs([&args.out, &args.certificate, &args.proof])?;
    let got = block_on(async { Ok(Remote::new(&network)?.get(args.commitment).await?) })?;

    let (outcome, length) = (
        Outcome::of(&got.verdict),
        got.record.certificate.header.length(),
    );
    let guarantee = &network.deployment.plan().guarantee;
    let ended = if got.expired && outcome == Outcome::Stalled {
        "; the block's retention has ended"
    } else {
        ""
    };
    let reason = explain(&got.verdict).map(|reason| reason + ended);
    save(&args.certificate, || got.record.certificate.encode())?;
    match &got.verdict {
        Verdict::Block(block) if args.out.is_none() && !console.json => print(block)?,
        Verdict::Block(block) => save(&args.out, || block)?,
        Verdict::IncorrectCoding(proof) => save(&args.proof, || proof.encode())?,
        Verdict::Stalled { .. } => {}
    }
    let result = json!({
        "outcome": outcome,
        "reason": reason,
        "commitment": args.commitment.to_string(),
        "length": length,
        "height": got.record.height,
        "caught": got.caught,
        "stall": Stall::of(&got.verdict),
        "guarantee": guarantee.to_string(),
        "bytes": { "retrieval_wire": got.wire },
    });
    console.result(&result, String::new)?;
    if !console.json {
        let verified = format!(
            "{}, verified against the chain; {} downloaded",
            bytes(length as u64),
            bytes(got.wire)
        );
        console.note(&format!(
            "{}: {}",
            outcome.name(),
            reason.unwrap_or(verified)
        ));
        if !got.caught.is_empty() {
            console.note(&format!(
                "nodes caught serving bad data: {}",
                text::list(&got.caught, 24)
            ));
        }
        if guarantee.failure_bound.is_none() {
            console.warn(&guarantee.to_string());
        }
    }
    Ok(outcome.into())
}
