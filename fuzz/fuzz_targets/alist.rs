//! Whatever is read as a matrix, in any format, is the same matrix when written and read again.
#![no_main]

use cito::internal::base::Layer;
use cito::internal::design::alist;
use cito::internal::design::matrix_file::{Orientation, read};
use cito_fuzz::{SAMPLE, seed};

fn samples() -> [Vec<u8>; 8] {
    let full = alist::write(SAMPLE.codes().code(Layer::TOP).matrix());
    [
        full.as_str(),
        "# short\r\n3 2\r\n1 2\r\n1 0\r\n2\t0",
        ",0,1,2\n0,1,1.0,0\n1,0,1,1\n",
        "1101\n0111\n",
        "H = [[1, 1, 0],\n [0, 1, 1]]",
        "%%MatrixMarket matrix coordinate integer general\n2 3 2\n1 1 1\n2 3 1\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n1\n0\n1\n",
        "4 2 3\n0 -1 1 2\n2 1 -1 0\n1 1 1 0\n",
    ]
    .map(Vec::from)
}

libfuzzer_sys::fuzz_target!(init: seed("alist", samples()), |text: &str| {
    if let Ok(reading) = read(text, Orientation::Wide) {
        let matrix = reading.matrix;
        assert!(matrix.rows().len() <= matrix.columns().len());
        assert_eq!(alist::parse(&alist::write(&matrix)).ok(), Some(matrix));
    }
});
