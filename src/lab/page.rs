//! A run as one web page, with no script and nothing to fetch.

use super::run::Experiment;
use crate::adversary::NodeMode;
use crate::base::{NodeId, Position, text};
use crate::coding::Origin;
use crate::protocol::get::Conduct;
use crate::protocol::put::Answer;
use crate::report::summary::{ByteTotals, LayerCount, Report};

/// The pitch of a grid, in its own units.
const PITCH: usize = 10;
/// The width of a column of the page, in pixels.
const COLUMN_PIXELS: usize = 540;
/// The most pixels that a node's square takes, with the gap beside it.
const NODE_PIXELS: usize = 56;
/// The same for a symbol's square.
const SYMBOL_PIXELS: usize = 13;
/// The most symbols of a stopping set that the page names.
const LISTED_SYMBOLS: usize = 200;

/// The page for an experiment and its report. `name` is the block's, and comes from the user: it
/// stays text, whatever it holds.
pub fn render(name: &str, experiment: &Experiment, report: &Report) -> String {
    let facts: String = report
        .facts()
        .iter()
        .map(|(label, line)| format!("<tr><th>{label}<td>{}", escape(line)))
        .collect();
    format!(
        "<!doctype html>\n\
         <html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>cito: {name}: {outcome}</title>\n\
         <style>\n{style}</style>\n\
         <h1><span class=\"outcome {outcome}\">{outcome}</span> {name}</h1>\n\
         <table class=\"facts\">{facts}</table>\n\
         <div class=\"columns\">\n\
         <section><h2>Nodes</h2>{nodes}</section>\n\
         <section><h2>Symbols</h2>{symbols}</section>\n\
         <section><h2>Bytes</h2>{bytes}</section>\n\
         <section><h2>Timeline</h2>{timeline}</section>\n\
         </div></html>\n",
        name = escape(name),
        outcome = report.outcome.name(),
        style = include_str!("page.css"),
        nodes = nodes_section(experiment),
        symbols = symbols_section(experiment, report),
        bytes = bytes_section(report),
        timeline = timeline_section(report),
    )
}

/// A square for each node, coloured by its mode and its vote, and marked by what it served.
fn nodes_section(experiment: &Experiment) -> String {
    let modes = &experiment.attack.modes;
    let across = (modes.count() * 2).isqrt().max(8);
    let mut grid = Grid::new(across, NODE_PIXELS);
    for (node, &mode) in modes.iter() {
        let answer = &experiment.dispersal.answers[node];
        let conduct = match &experiment.retrieval {
            Some(retrieval) => retrieval.conduct[node],
            None => Conduct::NotAsked,
        };
        let paint = match (mode, answer) {
            (NodeMode::Honest, Answer::Voted) => Paint::HonestVoted,
            (NodeMode::Honest, _) => Paint::HonestNoVote,
            (_, Answer::Voted) => Paint::MaliciousVoted,
            (_, _) => Paint::MaliciousNoVote,
        };
        grid.add_square(paint, &node_tooltip(node, mode, answer, conduct));
        match conduct {
            Conduct::Served => grid.add_dot(node.position()),
            Conduct::Caught => grid.add_cross(node.position()),
            Conduct::NotAsked | Conduct::Silent => {}
        }
    }
    let paints = [
        Paint::HonestVoted,
        Paint::HonestNoVote,
        Paint::MaliciousVoted,
        Paint::MaliciousNoVote,
        Paint::Served,
        Paint::Caught,
    ];
    grid.svg("the nodes") + &legend(&paints)
}

fn node_tooltip(node: NodeId, mode: NodeMode, answer: &Answer, conduct: Conduct) -> String {
    let vote = match answer {
        Answer::Voted => "voted",
        Answer::NotAsked => "was sent nothing",
        Answer::BadVote => "gave a bad vote",
        Answer::Failed(_) => "gave no vote",
    };
    let served = match conduct {
        Conduct::NotAsked => "",
        Conduct::Silent => ", served nothing",
        Conduct::Served => ", served",
        Conduct::Caught => ", served bad data",
    };
    format!("node {node}: {mode}, {vote}{served}")
}

/// A grid for each layer, which shows how the retriever came by each symbol.
fn symbols_section(experiment: &Experiment, report: &Report) -> String {
    let Some(retrieval) = &experiment.retrieval else {
        return "<p>The block was not committed, so nothing was retrieved.</p>".into();
    };
    let is_large = retrieval
        .origins
        .values()
        .any(|origins| origins.len() > 512);
    let across = if is_large { 128 } else { 32 };
    let mut html = String::new();
    for (origins, count) in retrieval.origins.values().zip(&report.symbols) {
        html += &layer_grid(origins, count, across);
    }
    html += &legend(&[Paint::Received, Paint::Peeled, Paint::Stuck, Paint::Missing]);
    if let Some(stall) = &report.stall {
        html += &format!(
            "<p>The stopping set, in layer {}: {}.</p>",
            stall.layer,
            text::list(&stall.stopping_set, LISTED_SYMBOLS)
        );
    }
    html
}

fn layer_grid(origins: &[Origin], count: &LayerCount, across: usize) -> String {
    let mut grid = Grid::new(across, SYMBOL_PIXELS);
    for (index, origin) in origins.iter().enumerate() {
        let paint = match origin {
            Origin::Received => Paint::Received,
            Origin::Peeled => Paint::Peeled,
            Origin::Stuck => Paint::Stuck,
            Origin::Missing => Paint::Missing,
        };
        grid.add_square(paint, &format!("symbol {index}: {}", paint.class()));
    }
    let caption = format!(
        "Layer {}: {} received, {} peeled, {} stuck",
        count.layer, count.received, count.peeled, count.stuck
    );
    format!("<p>{caption}</p>{}", grid.svg(&caption))
}

/// The measured bytes beside the computed ones, and then the ledger.
fn bytes_section(report: &Report) -> String {
    let mut ledger = String::new();
    for (at, row) in report.ledger.phase_rows().iter().enumerate() {
        let cell_tag = if at == 0 { "<th>" } else { "<td>" };
        ledger += &format!("<tr><th>{}", row.join(cell_tag));
    }
    format!(
        "{}{}<table class=\"ledger\">{ledger}</table>",
        byte_bars(report.bytes),
        legend(&[Paint::Measured, Paint::Computed])
    )
}

fn byte_bars(totals: ByteTotals) -> String {
    let bar = |label, paint, count: u64| Bar {
        label,
        paint,
        start: 0.0,
        end: count as f64,
        figure: text::bytes(count),
    };
    bar_table(&[
        bar("sent, on the wire", Paint::Measured, totals.wire),
        bar("of which payload", Paint::Measured, totals.payload),
        bar("the paper's formula", Paint::Computed, totals.formula),
        bar("full replication", Paint::Computed, totals.replication),
        bar("the floor", Paint::Computed, totals.floor),
    ])
}

fn timeline_section(report: &Report) -> String {
    let mut bars = Vec::new();
    for stage in &report.timeline {
        bars.push(Bar {
            label: &stage.stage,
            paint: Paint::Measured,
            start: stage.start,
            end: stage.end,
            figure: format!("{:.1} ms", (stage.end - stage.start) * 1e3),
        });
    }
    bar_table(&bars)
}

/// What a colour or a mark on the page stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Paint {
    HonestVoted,
    HonestNoVote,
    MaliciousVoted,
    MaliciousNoVote,
    Served,
    Caught,
    Received,
    Peeled,
    Stuck,
    Missing,
    Measured,
    Computed,
}

impl Paint {
    /// Its class in `page.css`.
    fn class(self) -> &'static str {
        match self {
            Self::HonestVoted => "hv",
            Self::HonestNoVote => "hn",
            Self::MaliciousVoted => "mv",
            Self::MaliciousNoVote => "mn",
            Self::Served => "served",
            Self::Caught => "caught",
            Self::Received => "received",
            Self::Peeled => "peeled",
            Self::Stuck => "stuck",
            Self::Missing => "missing",
            Self::Measured => "measured",
            Self::Computed => "computed",
        }
    }

    /// Its words in a legend, which are its class where that says enough.
    fn meaning(self) -> &'static str {
        match self {
            Self::HonestVoted => "honest, voted",
            Self::HonestNoVote => "honest, no vote",
            Self::MaliciousVoted => "malicious, voted",
            Self::MaliciousNoVote => "malicious, no vote",
            Self::Caught => "served bad data",
            Self::Missing => "not reached",
            _ => self.class(),
        }
    }
}

fn legend(paints: &[Paint]) -> String {
    let mut entries = String::new();
    for &paint in paints {
        let class = paint.class();
        let glyph = if paint == Paint::Caught { "×" } else { "" };
        let meaning = paint.meaning();
        entries += &format!("<span><i class=\"{class}\">{glyph}</i>{meaning}</span> ");
    }
    format!("<p class=\"legend\">{entries}</p>")
}

/// An SVG picture of squares in rows, with marks drawn over them.
struct Grid {
    /// How many squares a row has.
    across: usize,
    /// The width at which the picture is shown.
    pixels: usize,
    count: usize,
    squares: String,
    marks: String,
}

impl Grid {
    fn new(across: usize, most_pixels_a_square: usize) -> Self {
        Self {
            across,
            pixels: COLUMN_PIXELS.min(across * most_pixels_a_square),
            count: 0,
            squares: String::new(),
            marks: String::new(),
        }
    }

    /// The x and the y of a square's top left corner.
    fn corner(&self, square: usize) -> (usize, usize) {
        let column = square % self.across;
        let row = square / self.across;
        (column * PITCH, row * PITCH)
    }

    fn add_square(&mut self, paint: Paint, tooltip: &str) {
        let (x, y) = self.corner(self.count);
        self.squares += &format!(
            "<rect class=\"{}\" x=\"{x}\" y=\"{y}\" width=\"9\" height=\"9\">\
             <title>{}</title></rect>",
            paint.class(),
            escape(tooltip)
        );
        self.count += 1;
    }

    fn add_dot(&mut self, square: usize) {
        let (x, y) = self.corner(square);
        // A few nodes among thousands must still be found by eye.
        let radius = (self.across / 14).max(2);
        self.marks += &format!(
            "<circle cx=\"{x}\" cy=\"{y}\" r=\"{radius}\" transform=\"translate(4.5 4.5)\"/>"
        );
    }

    fn add_cross(&mut self, square: usize) {
        let (x, y) = self.corner(square);
        self.marks += &format!("<path d=\"M{} {}l5 5m0-5l-5 5\"/>", x + 2, y + 2);
    }

    /// `label` is what a screen reader says of the picture.
    fn svg(&self, label: &str) -> String {
        let width = self.across * PITCH;
        let height = self.count.div_ceil(self.across) * PITCH;
        format!(
            "<svg role=\"img\" aria-label=\"{label}\" viewBox=\"0 0 {width} {height}\" \
             width=\"{}\">{}{}</svg>",
            self.pixels, self.squares, self.marks
        )
    }
}

/// A row of a label, a bar from `start` to `end`, and a figure.
struct Bar<'a> {
    label: &'a str,
    paint: Paint,
    start: f64,
    end: f64,
    figure: String,
}

/// The bars on a common scale, on which the one that ends last reaches the right edge.
fn bar_table(bars: &[Bar]) -> String {
    let ends = bars.iter().map(|bar| bar.end);
    let percent_per_unit = 100.0 / ends.fold(f64::MIN_POSITIVE, f64::max);
    let mut rows = String::new();
    for bar in bars {
        let left = bar.start * percent_per_unit;
        let width = (bar.end - bar.start) * percent_per_unit;
        rows += &format!(
            "<tr><th>{}<td class=\"track\">\
             <div class=\"{}\" style=\"margin-left:{left:.2}%;width:{width:.2}%\"></div><td>{}",
            escape(bar.label),
            bar.paint.class(),
            bar.figure
        );
    }
    format!("<table class=\"bars\">{rows}</table>")
}

/// Makes text safe within an element, and within a quoted attribute.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
