//! `cito run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::common::{
    Console, Failure, Finish, LedgerArgs, block_on, check_outputs, progress_bar, read_block, save,
};
use crate::adversary::client::Attack;
use crate::adversary::{Byzantine, ClientMode, NodeMode};
use crate::base::{Sampler, text};
use crate::client::handle::Client;
use crate::cluster::folder::DEPLOYMENT_FILE;
use crate::cluster::options::Config;
use crate::coding::cit::decoder::Verdict;
use crate::lab::cluster::{LocalCluster, seeded_deployment};
use crate::lab::run::Experiment;
use crate::lab::{page, resources};
use crate::planner::Plan;
use crate::protocol::deployment::HeaderError;
use crate::store::files;

const EXAMPLES: &str = "\
Examples:
  cito run FILE --out COPY
  cito run FILE --byzantine withhold:20 --byzantine corrupt:13 --report report.html
  cito run --nodes 1000 --faulty 490 --scheme k-dispersal --unsafe-k 35 --client starve";

/// Start a chain and a committee in this process, disperse a block, commit it, and retrieve it
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The block, or - for standard input [default: --block-size bytes drawn from the seed]
    file: Option<PathBuf>,
    /// Make nodes malicious: crash, no-vote, bad-vote, withhold, corrupt, slow or collude
    #[arg(long, value_name = "MODE:COUNT", value_delimiter = ',')]
    byzantine: Vec<Byzantine>,
    /// Make the client malicious: hide, starve[:TIER], bad-proof, miscode[:LAYER[:data|parity]] or bad-padding
    #[arg(
        long,
        value_name = "MODE",
        default_value = "honest",
        hide_default_value = true
    )]
    client: ClientMode,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    ledger: LedgerArgs,
    /// Write the retrieved block
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write the run as one web page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Write the deployment, the certificate and any incorrect-coding proof, for `cito verify`
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
}

impl From<resources::ResourceError> for Failure {
    fn from(error: resources::ResourceError) -> Self {
        Self::input(error)
    }
}

pub fn run(args: Args, console: Console) -> Finish {
    let config = args.config.resolve()?;
    let (mut request, policy) = (config.request()?, config.policy()?);
    let (thresholds, seed) = (request.thresholds, request.seed);
    let modes = Byzantine::place(&args.byzantine, thresholds.nodes(), seed)?;
    let given = args
        .file
        .as_deref()
        .map(|path| read_block(path, &policy))
        .transpose()?;
    let length = given.as_ref().map_or(request.block_bytes, Bytes::len);
    if config.block_size.is_none() {
        request.block_bytes = length;
    }
    if args.out.as_deref() == Some(Path::new("-")) {
        return Err(Failure::input(
            "--out needs a file here, since standard output carries the summary",
        ));
    }
    check_outputs([&args.out, &args.report, &args.ledger.ledger_csv])?;
    args.save.iter().try_for_each(|folder| check_save(folder))?;
    resources::check_descriptors(thresholds.nodes())?;
    let plan = Plan::new(&request)?;
    if length > policy.max_block_bytes {
        return Err(Failure::input(HeaderError::TooLong {
            length,
            most: policy.max_block_bytes,
        }));
    }
    args.client.check(&plan)?;
    resources::check_memory(&plan, length)?;
    let malicious = modes
        .iter()
        .filter(|&&mode| mode != NodeMode::Honest)
        .count();
    if malicious > thresholds.faulty() {
        console.warn(&format!(
            "{malicious} malicious nodes are more than f = {}, so the guarantee does not hold",
            thresholds.faulty()
        ));
    }

    let bar = progress_bar(thresholds.nodes(), "starting the nodes");
    let block = given.unwrap_or_else(|| Sampler::new(seed, "block", 0).bytes(length).into());
    let attack = Attack::plan(
        &plan,
        args.client,
        modes,
        if args.byzantine.is_empty() {
            thresholds.faulty()
        } else {
            0
        },
        seed,
    );
    let (deployment, keys) = seeded_deployment(plan, policy);
    let experiment = block_on(async {
        let cluster = LocalCluster::start(
            deployment,
            keys,
            &attack.modes,
            config.limits,
            config.timing,
        )
        .await?;
        let shown = bar.clone().with_message("dispersing");
        let progress = Arc::new(move |done: usize, all: usize| {
            shown.update(|state| {
                state.set_len(all as u64);
                state.set_pos(done as u64);
            })
        });
        Ok(Experiment::run(
            &Client {
                network: cluster.network.clone(),
                progress,
            },
            attack,
            block,
        )
        .await?)
    });
    bar.finish_and_clear();
    let experiment = experiment?;

    let (report, verdict) = (
        experiment.report(),
        experiment
            .retrieval
            .as_ref()
            .map(|retrieval| &retrieval.verdict),
    );
    let mut facts = report.facts();
    if let Some(Verdict::Block(retrieved)) = verdict {
        if *retrieved != experiment.block {
            return Err(Failure::runtime(
                "the retrieved block differs from the one that was sent, which is a bug in cito",
            ));
        }
        facts.push(("", "the block is the same, byte for byte".into()));
    }
    let name = args
        .file
        .as_deref()
        .map_or("a random block".into(), |path| {
            path.file_name().unwrap_or_default().to_string_lossy()
        });
    save(&args.report, || page::render(&name, &experiment, &report))?;
    save(&args.ledger.ledger_csv, || report.ledger.csv())?;
    args.save
        .iter()
        .try_for_each(|folder| save_evidence(folder, &experiment))?;
    if let Some(Verdict::Block(retrieved)) = verdict {
        save(&args.out, || retrieved)?;
    }
    console.result(&report, || {
        text::facts(facts) + &args.ledger.tables(&report.ledger)
    })?;
    Ok(report.outcome.into())
}

/// The folder of a real cluster has a deployment of the same name, which must never be replaced.
fn check_save(folder: &Path) -> Result<(), Failure> {
    if folder.join(DEPLOYMENT_FILE).exists() {
        return Err(Failure::input(format!(
            "{} already holds a deployment: give --save a new folder",
            folder.display()
        )));
    }
    Ok(files::create_folder(folder)?)
}

fn save_evidence(folder: &Path, experiment: &Experiment) -> Result<(), Failure> {
    files::create(
        &folder.join(DEPLOYMENT_FILE),
        experiment.deployment.to_json().as_bytes(),
        false,
    )?;
    if let Ok((certificate, _)) = &experiment.dispersal.receipt.committed {
        files::write(&folder.join("certificate.bin"), &certificate.encode())?;
    }
    if let Some(Verdict::IncorrectCoding(proof)) = experiment
        .retrieval
        .as_ref()
        .map(|retrieval| &retrieval.verdict)
    {
        files::write(&folder.join("proof.bin"), &proof.encode())?;
    }
    Ok(())
}
