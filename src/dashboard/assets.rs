//! The page's files, which are built into the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const SVG: &str = "image/svg+xml";

/// The path, the type and the text of a file in `page/`.
macro_rules! asset {
    ($name:literal, $kind:expr) => {
        (
            concat!("/", $name),
            $kind,
            include_str!(concat!("page/", $name)),
        )
    };
}

const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("page/index.html")),
    asset!("icon.svg", SVG),
    asset!("base.css", CSS),
    asset!("controls.css", CSS),
    asset!("nodes.css", CSS),
    asset!("trial.css", CSS),
    asset!("api.js", SCRIPT),
    asset!("controls.js", SCRIPT),
    asset!("costs.js", SCRIPT),
    asset!("dom.js", SCRIPT),
    asset!("format.js", SCRIPT),
    asset!("grid.js", SCRIPT),
    asset!("layers.js", SCRIPT),
    asset!("lists.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("selection.js", SCRIPT),
    asset!("summary.js", SCRIPT),
    asset!("verdict.js", SCRIPT),
    asset!("votes.js", SCRIPT),
    asset!("words.js", SCRIPT),
];

/// A route for each file.
pub fn router() -> Router {
    let mut router = Router::new();
    for &(path, kind, text) in FILES {
        router = router.route(path, get(async move || ([(CONTENT_TYPE, kind)], text)));
    }
    router
}
