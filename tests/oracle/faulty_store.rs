//! A node's store alone, on a disk that fails, tears writes and rots. `CITO_STORE_SEEDS` sets how
//! many seeds run.

use crate::common::rounds;
use crate::common::store_model::{Model, Stock};

const STEPS: usize = 120;

#[test]
fn a_share_that_was_voted_for_stays_readable_until_its_promise_ends() {
    let stock = Stock::new();
    let seeds = rounds("CITO_STORE_SEEDS", 100);
    let mut promises = 0;
    let mut failures = Vec::new();
    for seed in 0..seeds {
        let mut model = Model::new(&stock, seed);
        let stepped = (0..STEPS).try_for_each(|_| {
            model.step();
            model.check()
        });
        if let Err(breach) = stepped.and_then(|()| model.check_rebuilt()) {
            failures.push(format!("seed {seed}: {breach}, after {:?}", model.steps));
        }
        promises += model.promises_checked;
    }
    println!("{promises} promises were checked");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(promises > seeds * STEPS as u64, "too few shares were kept");
}
