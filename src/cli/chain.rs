//! `cito chain`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::builder::FalseyValueParser;

use super::exit::{Failure, Finish};
use super::runtime::block_on;
use super::service::{DataArgs, Service, ServiceArgs};
use crate::base::Role;
use crate::chain::{ChainService, ChainSetup, Recovery, StartError, system_clock};
use crate::cluster::epochs_file::{self, read_proposal};
use crate::cluster::keys::{SEAL_KEY_FILE, find_seal_key};
use crate::protocol::epochs::{Proposal, Register};
use crate::store::StoreError;
use crate::store::chain_folder::ChainFolder;
use crate::store::files::FileError;
use crate::store::folder::{FolderError, FolderProblem};
use crate::telemetry::alarms::Alarm;

const EXAMPLES: &str = "\
Examples:
  cito chain --cluster demo
  cito chain --cluster demo --recover
  cito chain --cluster demo --recover --proposal epoch-5.json";

/// Run the trusted chain
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Set a damaged store aside, and take the log back from the nodes; with the seal key lost too,
    /// take what f+1 of them agree on
    #[arg(long, env = "CITO_RECOVER", value_parser = FalseyValueParser::new())]
    recover: bool,
    /// With --recover: the newest epoch's proposal, whose members are asked for the epochs
    #[arg(long, value_name = "FILE", env = "CITO_PROPOSAL", requires = "recover")]
    proposal: Option<PathBuf>,
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    data: DataArgs,
}

/// Serves the chain until it is told to stop.
pub fn run(args: Args) -> Finish {
    block_on(async {
        let service = Service::open(args.service, Role::Chain)?;
        let lead = args
            .proposal
            .as_deref()
            .map(|path| read_lead(&service, path));
        let keys = service.keys();
        let deployments = &service.cluster.deployments;
        epochs_file::recall(&keys, deployments);
        // Under the seal of a key that is lost, they still say whom to ask.
        let lead = lead
            .transpose()?
            .or(deployments.register().current().proposal);
        let folder = service.data_folder(args.data);
        let table = open_folder(&service, &folder, args.recover)?;
        let key = find_seal_key(&keys, &folder)?;
        let config = &service.cluster.config;
        let setup = ChainSetup {
            deployments: service.cluster.deployments.clone(),
            table: Arc::new(table),
            secret: key.secret,
            clock: system_clock(),
            limits: config.limits,
            timing: config.timing,
        };
        let recovery = match args.recover {
            true => Recovery::WhatNodesAgreeOn,
            false => Recovery::Strict,
        };
        let chain = ChainService::new(setup, service.connector.clone(), recovery)?;
        let beside_key = keys.clone();
        let memo = move |register: &Register| remember_epochs(&beside_key, register);
        let chain = chain.with_lead(lead).with_memo(Box::new(memo));
        let risk = key.is_in_data_folder.then(|| {
            format!(
                "its key would be lost with its data: move {} to {}",
                folder.join(SEAL_KEY_FILE).display(),
                keys.display()
            )
        });
        chain.alarms().set(Alarm::KeyAtRisk, risk);
        service.run(|host| chain.serve(host)).await
    })
}

fn remember_epochs(keys: &Path, register: &Register) {
    if let Err(error) = epochs_file::remember(keys, register) {
        tracing::warn!(
            "the epochs are not kept beside the seal key, so after a lost disk the chain must be \
             started with --recover --proposal: {error}"
        );
    }
}

fn read_lead(service: &Service, path: &Path) -> Result<Arc<Proposal>, FileError> {
    let (proposal, _) = read_proposal(path)?;
    let verified = proposal.verify(service.cluster.founding.deployment());
    verified.map_err(|error| FileError::invalid(path, error))?;
    Ok(proposal.into())
}

fn open_folder(service: &Service, folder: &Path, recover: bool) -> Result<ChainFolder, Failure> {
    let deployment = service.cluster.founding.deployment().digest();
    let advise = |error: FolderError| match error.problem {
        FolderProblem::Damaged(_) => Failure::input(format!(
            "{error}: restore it, or start with --recover to take the log back from the nodes"
        )),
        _ => error.into(),
    };
    if !recover {
        return ChainFolder::open(folder, deployment).map_err(advise);
    }
    let (table, aside) = ChainFolder::recover(folder, deployment)?;
    if let Some(aside) = aside {
        tracing::warn!(
            "the store was damaged, and has been moved to {}: the log is taken back from the nodes",
            aside.display()
        );
    }
    Ok(table)
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Store(StoreError::Full | StoreError::Failed(_)) => Self::runtime(error),
            _ => Self::input(error),
        }
    }
}
