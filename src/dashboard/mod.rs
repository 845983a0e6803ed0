//! The live page of a cluster, on which people watch it and attack it.
//!
//! `watch` keeps what the services last said, for any number of tabs. Whatever a person starts is a
//! job, which fills in a `trial` as it goes. The files in `page/` draw both.

mod assets;
mod chain_log;
mod costs;
mod csv;
mod current;
mod dispersal;
mod faults;
mod guard;
mod guides;
mod history;
mod jobs;
mod nodes;
mod refusal;
mod retrieval;
mod routes;
mod server;
mod site;
mod trial;
mod watch;

pub use server::{Dashboard, check};
