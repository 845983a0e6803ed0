//! `cito chain`.

use super::exit::{Failure, Finish};
use super::runtime::block_on;
use super::service::{DataArgs, Service, ServiceArgs};
use crate::base::Role;
use crate::chain::{ChainService, system_clock};

/// Run the trusted chain
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito chain --cluster demo")]
pub struct Args {
    #[command(flatten)]
    service: ServiceArgs,
    #[command(flatten)]
    data: DataArgs,
}

/// Serves the chain until it is told to stop.
pub fn run(args: Args) -> Finish {
    block_on(async {
        let service = Service::open(args.service, Role::Chain)?;
        let table = service.open_table(args.data)?;
        let deployments = service.cluster.deployment().clone().into();
        let config = &service.cluster.config;
        let chain = ChainService::new(
            deployments,
            table,
            system_clock(),
            &config.limits,
            config.timing,
        )
        .map_err(Failure::input)?;
        service.run(|host| chain.serve(host)).await
    })
}
