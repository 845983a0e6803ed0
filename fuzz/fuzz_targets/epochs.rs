//! A register or a submission that is read is the same when written and read again, and no
//! submission is admitted but the one that was approved.
#![no_main]

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use cito::internal::protocol::epochs::{Approval, Proposal, Register, Submission};
use cito::internal::protocol::{Deployment, DeploymentFile};
use cito_fuzz::seed;

macro_rules! stored {
    ($name:literal) => {
        include_bytes!(concat!("../../tests/fixtures/v2/epochs/", $name))
    };
}

static FIRST: LazyLock<Arc<Deployment>> = LazyLock::new(|| {
    let text = str::from_utf8(stored!("deployment.json")).unwrap();
    DeploymentFile::from_json(text)
        .unwrap()
        .deployment()
        .clone()
});

static APPROVED: LazyLock<Submission> = LazyLock::new(|| {
    let approvals = [
        stored!("approval-1.json"),
        stored!("approval-2.json"),
        stored!("approval-3.json"),
    ];
    Submission {
        proposal: Proposal::from_json(stored!("proposal.json"))
            .unwrap()
            .0
            .into(),
        approvals: approvals.map(|it| Approval::from_json(it).unwrap()).into(),
    }
});

/// All but the checksum, which no fuzzer would guess.
fn body(record: &[u8]) -> Vec<u8> {
    record[..record.len() - 4].to_vec()
}

libfuzzer_sys::fuzz_target!(
    init: seed("epochs", [body(stored!("epochs.bin")), body(&APPROVED.encode())]),
    |data: &[u8]| {
        let record = Bytes::from([data, &crc32fast::hash(data).to_be_bytes()].concat());
        if let Ok(register) = Register::decode(FIRST.clone(), record.clone()) {
            assert_eq!(register.encode(), record);
            register.seating(register.epoch_of(&FIRST).number, register.newest().number);
        }
        if let Ok(submission) = Submission::decode(record) {
            let again = Submission::decode(submission.encode().into()).unwrap();
            assert_eq!(again.proposal.motion(), submission.proposal.motion());
            if submission.check(&Register::founding(FIRST.clone())).is_ok() {
                assert_eq!(submission.proposal.encoded(), APPROVED.proposal.encoded());
            }
        }
    }
);
