//! Whatever is read as a matrix is the same matrix when written and read again.
#![no_main]

use cito::internal::design::alist;
use cito_fuzz::{COMMITTEE, seed};

fn samples() -> [Vec<u8>; 2] {
    let full = alist::write(COMMITTEE.0.plan().coding.code(1).matrix());
    [full.into(), b"# short\r\n3 2\r\n1 2\r\n1 0\r\n2\t0".into()]
}

libfuzzer_sys::fuzz_target!(init: seed("alist", samples()), |text: &str| {
    if let Ok(matrix) = alist::parse(text) {
        assert_eq!(alist::parse(&alist::write(&matrix)).ok(), Some(matrix));
    }
});
