//! The test vectors of docs/formats.md.

/// The indented lines under `name` on the page, joined.
pub fn vector(name: &str) -> String {
    let page = include_str!("../../../docs/formats.md");
    let after = page.lines().skip_while(|line| *line != name).skip(1);
    let value: String = after.map_while(|line| line.strip_prefix("  ")).collect();
    assert!(!value.is_empty(), "the page has no vector for {name}");
    value
}

/// Requires that the page has these `bytes` under `name`.
#[track_caller]
pub fn assert_vector(name: &str, bytes: impl AsRef<[u8]>) {
    assert_eq!(hex::encode(bytes), vector(name), "{name}");
}
