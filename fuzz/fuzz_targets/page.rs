//! A page has one encoding, and the chain's key vouches for no entry that the chain did not seal.
#![no_main]

use bytes::Bytes;
use cito::internal::protocol::pages::Page;
use cito_fuzz::log::{KEY, PAGES};
use cito_fuzz::seed;

libfuzzer_sys::fuzz_target!(
    init: seed("page", PAGES.iter().map(Page::encode)),
    |data: &[u8]| {
        let Ok(page) = Page::decode(Bytes::copy_from_slice(data)) else {
            return;
        };
        assert_eq!(page.encode(), data);
        let Some(vouched) = KEY.vouch(page) else {
            return;
        };
        let sealed: Vec<_> = PAGES.iter().flat_map(Page::entries).collect();
        assert!(vouched.steps().all(|(_, entry)| sealed.contains(&entry)));
        assert!(PAGES.iter().any(|page| page.end() == vouched.end()));
    }
);
