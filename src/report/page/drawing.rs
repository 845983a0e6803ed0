//! The grids, bars and legends that a page is drawn with.

/// The rules for every class that is drawn here.
pub const STYLE: &str = include_str!("page.css");
/// The pitch of a grid, in its own units.
const PITCH: usize = 10;

/// What a colour or a mark on the page stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Paint {
    /// A symbol or a shard that a node served.
    Received,
    /// A symbol that peeling recovered.
    Peeled,
    /// A symbol of the stopping set.
    Stuck,
    /// A symbol of a layer that was not reached.
    Missing,
    /// A data shard that was computed from others.
    Decoded,
    /// A shard that a stalled retrieval lacks.
    NotServed,
    /// A shard that was not needed.
    NotUsed,
    /// A figure from the run itself.
    Measured,
    /// A figure to hold that against.
    Computed,
}

impl Paint {
    /// Its class in `page.css`.
    pub fn class(self) -> &'static str {
        match self {
            Self::Received => "received",
            Self::Peeled | Self::Decoded => "peeled",
            Self::Stuck | Self::NotServed => "stuck",
            Self::Missing | Self::NotUsed => "missing",
            Self::Measured => "measured",
            Self::Computed => "computed",
        }
    }

    /// Its words in a legend, which are its class where that says enough.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Missing => "not reached",
            Self::Decoded => "decoded",
            Self::NotServed => "not served",
            Self::NotUsed => "not used",
            _ => self.class(),
        }
    }

    /// Whether it has a cross, which tells it from the others in a grey print.
    fn is_crossed(self) -> bool {
        matches!(self, Self::Stuck | Self::NotServed)
    }
}

/// A line that says what each paint stands for.
pub fn legend(paints: &[Paint]) -> String {
    let mut entries = String::new();
    for &paint in paints {
        let class = paint.class();
        let glyph = if paint.is_crossed() { "×" } else { "" };
        let meaning = paint.meaning();
        entries += &format!("<span><i class=\"{class}\">{glyph}</i>{meaning}</span> ");
    }
    format!("<p class=\"legend\">{entries}</p>")
}

/// An SVG picture of squares in rows, with the number of a row's first square beside it.
pub struct Grid {
    /// How many squares a row has.
    across: usize,
    count: usize,
    svg: String,
}

impl Grid {
    /// An empty picture, as wide as a column of the page.
    pub fn new(across: usize) -> Self {
        Self {
            across,
            count: 0,
            svg: String::new(),
        }
    }

    /// How many rows share a number, whose digits keep their size however small the squares are.
    fn rows_a_number(&self) -> usize {
        self.across.div_ceil(32)
    }

    /// Adds the next square, in reading order.
    pub fn add_square(&mut self, paint: Paint, tooltip: &str) {
        let x = self.count % self.across * PITCH;
        let y = self.count / self.across * PITCH;
        let scale = self.rows_a_number();
        if self.count.is_multiple_of(self.across * scale) {
            self.svg += &format!(
                "<text class=\"row\" transform=\"translate(0 {y}) scale({scale})\" x=\"-3\" \
                 y=\"7\">{}</text>",
                self.count
            );
        }
        self.svg += &format!(
            "<rect class=\"{}\" x=\"{x}\" y=\"{y}\" width=\"9\" height=\"9\">\
             <title>{}</title></rect>",
            paint.class(),
            escape(tooltip)
        );
        if paint.is_crossed() {
            self.svg += &format!(
                "<path class=\"cross\" d=\"M{} {}l5 5m0-5l-5 5\"/>",
                x + 2,
                y + 2
            );
        }
        self.count += 1;
    }

    /// `label` is what a screen reader says of the picture.
    pub fn svg(&self, label: &str) -> String {
        let scale = self.rows_a_number();
        let ruler = 3 * PITCH * scale;
        let width = ruler + self.across * PITCH;
        let height = self.count.div_ceil(self.across * scale) * scale * PITCH;
        format!(
            "<svg role=\"img\" aria-label=\"{}\" viewBox=\"-{ruler} 0 {width} {height}\">{}</svg>",
            escape(label),
            self.svg
        )
    }
}

/// A row of a label, a bar from `start` to `end`, and a figure.
pub struct Bar<'a> {
    /// What it measures.
    pub label: &'a str,
    /// Its colour.
    pub paint: Paint,
    /// Where it starts, in the unit of all the table's bars.
    pub start: f64,
    /// Where it ends.
    pub end: f64,
    /// Its size in words, with the unit.
    pub figure: String,
}

/// The bars on a common scale, on which the one that ends last reaches the right edge.
pub fn bar_table(bars: &[Bar]) -> String {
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
            escape(&bar.figure)
        );
    }
    format!("<table class=\"bars\">{rows}</table>")
}

/// Makes text safe within an element, and within a quoted attribute.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
