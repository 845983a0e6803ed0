//! Whatever is read as a matrix is the same matrix when written and read again.
#![no_main]

use cito::internal::base::Layer;
use cito::internal::design::alist;
use cito_fuzz::{SAMPLE, seed};

fn samples() -> [Vec<u8>; 2] {
    let full = alist::write(SAMPLE.codes().code(Layer::TOP).matrix());
    [full.into(), b"# short\r\n3 2\r\n1 2\r\n1 0\r\n2\t0".into()]
}

libfuzzer_sys::fuzz_target!(init: seed("alist", samples()), |text: &str| {
    if let Ok(matrix) = alist::parse(text) {
        assert_eq!(alist::parse(&alist::write(&matrix)).ok(), Some(matrix));
    }
});
