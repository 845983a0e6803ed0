//! Compares what two schemes send for one committee.
//!
//!     cargo run --example plan_dispersal

use cito::{Planner, Scheme};

fn main() -> Result<(), cito::Error> {
    for scheme in [Scheme::KSecure, Scheme::Lean] {
        let plan = Planner::new(1000, 333)?
            .scheme(scheme)
            .block_bytes(1_000_000)
            .seed(1)
            .plan()?;
        println!(
            "{scheme}: k = {}, {} bytes; it {}",
            plan.k, plan.payload_bytes, plan.guarantee
        );
    }
    Ok(())
}
