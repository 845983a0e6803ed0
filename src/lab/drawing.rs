//! The grids, bars and legends that a run's page is drawn with.

/// The pitch of a grid, in its own units.
const PITCH: usize = 10;
/// The width of a column of the page, in pixels.
const COLUMN_PIXELS: usize = 540;

/// What a colour or a mark on the page stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Paint {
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
    Decoded,
    NotServed,
    NotUsed,
    Measured,
    Computed,
}

impl Paint {
    /// Its class in `page.css`.
    pub fn class(self) -> &'static str {
        match self {
            Self::HonestVoted => "hv",
            Self::HonestNoVote => "hn",
            Self::MaliciousVoted => "mv",
            Self::MaliciousNoVote => "mn",
            Self::Served => "served",
            Self::Caught => "caught",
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
            Self::HonestVoted => "honest, voted",
            Self::HonestNoVote => "honest, no vote",
            Self::MaliciousVoted => "malicious, voted",
            Self::MaliciousNoVote => "malicious, no vote",
            Self::Caught => "served bad data",
            Self::Missing => "not reached",
            Self::Decoded => "decoded",
            Self::NotServed => "not served",
            Self::NotUsed => "not used",
            _ => self.class(),
        }
    }
}

/// A line that says what each paint stands for.
pub(super) fn legend(paints: &[Paint]) -> String {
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
pub(super) struct Grid {
    /// How many squares a row has.
    across: usize,
    /// The width at which the picture is shown.
    pixels: usize,
    count: usize,
    squares: String,
    marks: String,
}

impl Grid {
    /// An empty picture, no wider than a column of the page.
    pub fn new(across: usize, most_pixels_a_square: usize) -> Self {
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

    /// Adds the next square, in reading order.
    pub fn add_square(&mut self, paint: Paint, tooltip: &str) {
        let (x, y) = self.corner(self.count);
        self.squares += &format!(
            "<rect class=\"{}\" x=\"{x}\" y=\"{y}\" width=\"9\" height=\"9\">\
             <title>{}</title></rect>",
            paint.class(),
            escape(tooltip)
        );
        self.count += 1;
    }

    /// Marks a square with a dot.
    pub fn add_dot(&mut self, square: usize) {
        let (x, y) = self.corner(square);
        // A few nodes among thousands must still be found by eye.
        let radius = (self.across / 14).max(2);
        self.marks += &format!(
            "<circle cx=\"{x}\" cy=\"{y}\" r=\"{radius}\" transform=\"translate(4.5 4.5)\"/>"
        );
    }

    /// Marks a square with a cross.
    pub fn add_cross(&mut self, square: usize) {
        let (x, y) = self.corner(square);
        self.marks += &format!("<path d=\"M{} {}l5 5m0-5l-5 5\"/>", x + 2, y + 2);
    }

    /// `label` is what a screen reader says of the picture.
    pub fn svg(&self, label: &str) -> String {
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
pub(super) struct Bar<'a> {
    pub label: &'a str,
    pub paint: Paint,
    pub start: f64,
    pub end: f64,
    pub figure: String,
}

/// The bars on a common scale, on which the one that ends last reaches the right edge.
pub(super) fn bar_table(bars: &[Bar]) -> String {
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
pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
