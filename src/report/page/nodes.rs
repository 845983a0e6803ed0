//! The page's section on the nodes: each by number, with its mode, its vote and what it served.
//!
//! A mode has a colour and also a word or a letter, so that it survives a grey print.

use std::collections::BTreeMap;

use crate::adversary::NodeMode;
use crate::base::node_set::in_ranges;
use crate::base::{ByNode, NodeId, Position, text};
use crate::protocol::Certificate;
use crate::protocol::get::Conduct;
use crate::protocol::put::Answer;
use crate::report::modes::Modes;

/// Up to this many nodes, each has a tile with its number and its mode's name.
const MOST_TILES: usize = 200;
/// The most runs of nodes that a row of the key names.
const LISTED_RUNS: usize = 14;
/// The pitch of the grid of a larger committee, and the room for its row numbers, in its own units.
const PITCH: usize = 20;
const RULER: usize = 50;

/// What is known of the nodes' votes.
#[derive(Clone, Copy)]
pub(super) enum Votes<'a> {
    /// Each node's last answer to the client.
    Answers(&'a ByNode<Answer>),
    /// Only who is in the chain's certificate, if it has one.
    Signers(Option<&'a Certificate>),
    /// Nothing, since the block is of an earlier epoch than theirs.
    Earlier,
}

impl Votes<'_> {
    /// Whether the node counts as a voter, and that in words.
    fn of(self, node: NodeId) -> (bool, &'static str) {
        match self {
            Self::Answers(answers) => match answers[node] {
                Answer::Voted => (true, "voted"),
                Answer::NotAsked => (false, "was sent nothing"),
                Answer::BadVote => (false, "gave a bad vote"),
                Answer::Failed(_) => (false, "gave no vote"),
            },
            Self::Signers(Some(certificate)) if certificate.is_signed_by(node) => {
                (true, "is in the certificate")
            }
            Self::Signers(_) => (false, "is not in the certificate"),
            Self::Earlier => (true, "is of a later epoch than the block"),
        }
    }

    /// What a solid square and a pale one stand for.
    fn meanings(self) -> [&'static str; 2] {
        match self {
            Self::Answers(_) => ["voted", "gave no good vote"],
            Self::Signers(_) => ["in the certificate", "not in it"],
            Self::Earlier => [
                "a member of the current epoch",
                "none, since the block is of an earlier one",
            ],
        }
    }
}

/// A mode's name, which is also its class in `page.css`.
fn mode_name(mode: Option<NodeMode>) -> &'static str {
    mode.map_or("unknown", NodeMode::name)
}

/// What stands for a mode where its name has no room. No two have the same.
fn mode_letter(mode: Option<NodeMode>) -> &'static str {
    match mode {
        None => "?",
        Some(NodeMode::Honest) => "",
        Some(NodeMode::Crash) => "U",
        Some(NodeMode::NoVote) => "N",
        Some(NodeMode::BadVote) => "B",
        Some(NodeMode::Withhold) => "W",
        Some(NodeMode::Corrupt) => "R",
        Some(NodeMode::Slow) => "S",
        Some(NodeMode::Collude) => "C",
    }
}

/// The mark of what one of so many `nodes` did in a retrieval, and its words. One that was not asked
/// has neither. In a large grid silence has no mark, which would bury the few that served.
fn conduct_mark(conduct: Conduct, nodes: usize) -> Option<(&'static str, &'static str)> {
    match conduct {
        Conduct::NotAsked => None,
        Conduct::Served => Some(("●", "served")),
        Conduct::Caught => Some(("×", "served bad data")),
        Conduct::Silent => {
            let mark = if nodes > MOST_TILES { "" } else { "–" };
            Some((mark, "was asked, and served nothing"))
        }
        Conduct::Spare => Some(("○", "was asked, but others served enough first")),
    }
}

/// One node as it is drawn.
struct Square {
    mode: Option<NodeMode>,
    classes: String,
    mark: &'static str,
    tooltip: String,
}

/// All that the section shows.
pub(super) struct Committee<'a> {
    /// N.
    pub nodes: usize,
    /// How each behaves.
    pub modes: &'a Modes,
    /// Who voted.
    pub votes: Votes<'a>,
    /// What each did in the retrieval, if there was one.
    pub conduct: Option<&'a ByNode<Conduct>>,
}

impl Committee<'_> {
    /// The picture, and under it a key that names the nodes of each kind.
    pub fn section(&self) -> String {
        let picture = match self.nodes {
            ..=MOST_TILES => self.tiles(),
            _ => self.grid(),
        };
        let [solid, pale] = self.votes.meanings();
        format!(
            "{picture}<p class=\"legend\"><span><i class=\"node honest\"></i>solid: {solid}</span> \
             <span><i class=\"node honest pale\"></i>pale: {pale}</span></p>\
             <table class=\"key\">{}{}</table>",
            self.mode_rows(),
            self.conduct_rows()
        )
    }

    fn square(&self, node: NodeId) -> Square {
        let mode = self.modes.of(node);
        let name = mode_name(mode);
        let (has_voted, vote) = self.votes.of(node);
        let shade = if has_voted { "" } else { " pale" };
        let mut square = Square {
            mode,
            classes: format!("node {name}{shade}"),
            mark: "",
            tooltip: format!("node {node}: {name}, {vote}"),
        };
        if let Some((mark, words)) = self
            .conduct
            .and_then(|all| conduct_mark(all[node], self.nodes))
        {
            square.mark = mark;
            square.tooltip += &format!(", {words}");
        }
        square
    }

    /// A tile for each node, which wrap to the page's width.
    fn tiles(&self) -> String {
        let mut html = String::from("<div class=\"tiles\">");
        for node in NodeId::first(self.nodes) {
            let Square {
                mode,
                classes,
                mark,
                tooltip,
            } = self.square(node);
            html += &format!(
                "<svg role=\"img\" class=\"{classes}\" viewBox=\"0 0 54 34\"><title>{tooltip}</title>\
                 <rect width=\"54\" height=\"34\"/><text x=\"4\" y=\"15\" class=\"number\">{node}</text>\
                 <text x=\"4\" y=\"29\">{}</text><text x=\"45\" y=\"15\" class=\"mark\">{mark}</text></svg>",
                mode_name(mode)
            );
        }
        html + "</div>"
    }

    /// A square for each node, in rows whose first numbers stand at the left. A ruler above gives
    /// what to add to those.
    fn grid(&self) -> String {
        let across = if self.nodes <= 2500 { 50 } else { 100 };
        let mut svg = String::new();
        for column in (0..across).step_by(5) {
            let x = RULER + column * PITCH + 8;
            svg += &format!("<text class=\"ruler\" x=\"{x}\" y=\"13\">+{column}</text>");
        }
        for node in NodeId::first(self.nodes) {
            let column = node.position() % across;
            let x = RULER + column * PITCH;
            let y = (1 + node.position() / across) * PITCH;
            if column == 0 {
                let baseline = y + 13;
                svg += &format!("<text class=\"ruler\" x=\"24\" y=\"{baseline}\">{node}</text>");
            }
            svg += &grid_square(&self.square(node), x, y);
        }
        let width = RULER + across * PITCH;
        let height = (1 + self.nodes.div_ceil(across)) * PITCH;
        format!(
            "<svg role=\"img\" class=\"committee of-{across}\" aria-label=\"the nodes\" \
             viewBox=\"0 0 {width} {height}\">{svg}</svg>"
        )
    }

    fn mode_rows(&self) -> String {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for node in NodeId::first(self.nodes) {
            groups.entry(self.modes.of(node)).or_default().push(node);
        }
        let mut rows = String::new();
        for (mode, nodes) in groups {
            let name = mode_name(mode);
            let letter = if self.nodes > MOST_TILES {
                mode_letter(mode)
            } else {
                ""
            };
            let swatch = format!("<i class=\"node {name}\">{letter}</i>");
            let words = if mode.is_some() {
                name
            } else {
                "unknown: it did not answer"
            };
            rows += &key_row(&swatch, words, &nodes);
        }
        rows
    }

    fn conduct_rows(&self) -> String {
        let mut rows = String::new();
        for wanted in [
            Conduct::Served,
            Conduct::Caught,
            Conduct::Silent,
            Conduct::Spare,
        ] {
            let nodes = self.conduct.map(|all| all.keys_where(|&it| it == wanted));
            if let Some(nodes) = nodes.filter(|nodes| !nodes.is_empty())
                && let Some((mark, words)) = conduct_mark(wanted, self.nodes)
            {
                rows += &key_row(&format!("<i>{mark}</i>"), words, &nodes);
            }
        }
        rows
    }
}

/// A square at `x` and `y`, with its mode's letter and beside that any mark.
fn grid_square(square: &Square, x: usize, y: usize) -> String {
    let Square {
        mode,
        classes,
        mark,
        tooltip,
    } = square;
    let label = format!("{}{mark}", mode_letter(*mode));
    let mut svg = format!(
        "<g class=\"{classes}\" transform=\"translate({x} {y})\"><title>{tooltip}</title>\
         <rect width=\"18\" height=\"18\"/>"
    );
    if !label.is_empty() {
        svg += &format!("<text x=\"9\" y=\"13\">{label}</text>");
    }
    svg + "</g>"
}

fn key_row(swatch: &str, words: &str, nodes: &[NodeId]) -> String {
    let count = text::count(nodes.len() as u64, "node");
    let ranges = in_ranges(nodes);
    let mut shown: Vec<&str> = ranges.split(',').collect();
    if shown.len() > LISTED_RUNS {
        shown.splice(LISTED_RUNS.., ["…"]);
    }
    format!("<tr><th>{swatch}{words}<th>{count}<td>{}", shown.join(", "))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::report::page::drawing::STYLE;

    #[test]
    fn every_mode_has_a_letter_and_a_colour_of_its_own() {
        let modes: Vec<_> = NodeMode::ALL.map(Some).into_iter().chain([None]).collect();
        let letters: BTreeSet<_> = modes.iter().map(|&mode| mode_letter(mode)).collect();
        let colour_of = |&mode| {
            let rule = format!(".node.{} {{ --tint: ", mode_name(mode));
            let (_, rest) = STYLE.split_once(&rule).expect("the mode has a rule");
            rest.split_once(';').map(|(colour, _)| colour)
        };
        let colours: BTreeSet<_> = modes.iter().map(colour_of).collect();
        assert_eq!(letters.len(), modes.len());
        assert_eq!(colours.len(), modes.len());
    }
}
