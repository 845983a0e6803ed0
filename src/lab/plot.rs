//! Line and point charts as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

const PANEL_WIDTH: u32 = 720;
const PANEL_HEIGHT: u32 = 480;
/// The room that an axis leaves beyond its values, as a share of their spread.
const MARGIN: f64 = 0.04;
const MOST_TICKS: usize = 10;
/// A point this far along an axis, in either direction, is left out.
const FARTHEST_POSITION: f64 = 1e100;
const TITLE_FONT: (&str, i32) = ("sans-serif", 22);
const LABEL_FONT: (&str, i32) = ("sans-serif", 16);
const GRID_COLOUR: RGBColor = RGBColor(225, 225, 225);
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// The inside of a chart's axes. Both are linear: a log axis is given logarithms.
type Canvas<'a, 'svg> =
    ChartContext<'a, SVGBackend<'svg>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// The drawing library has failed. Points that cannot be shown are no error.
#[derive(Debug, thiserror::Error)]
#[error("the chart could not be drawn: {0}")]
pub struct PlotError(#[from] DrawingAreaErrorKind<std::io::Error>);

/// How a series is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    /// A line through the points, in their order.
    Line,
    /// A line with a dot at each point.
    LineAndPoints,
    /// Rings, which leave a line beneath them visible.
    Points,
}

/// Points that share a colour and an entry in the legend.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    name: String,
    mark: Mark,
    points: Vec<(f64, f64)>,
}

impl Series {
    /// Each point is `(x, y)`. Those that the axes cannot show (not finite, or not positive on a
    /// log axis) are left out when it is drawn.
    pub fn new(name: &str, mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.to_owned(),
            mark,
            points: points.into_iter().collect(),
        }
    }

    /// Draws the points as they are, and adds the series to the legend.
    fn draw<'a, 'svg: 'a>(
        &self,
        canvas: &mut Canvas<'a, 'svg>,
        colour: RGBColor,
    ) -> Result<(), PlotError> {
        let stroke = colour.stroke_width(2);
        let has_line = self.mark != Mark::Points;
        let dot_style = if has_line { colour.filled() } else { stroke };
        let radius = match self.mark {
            Mark::Line => 0,
            Mark::LineAndPoints => 3,
            Mark::Points => 5,
        };
        if has_line {
            canvas.draw_series(LineSeries::new(self.points.iter().copied(), stroke))?;
        }

        let dotted = if radius > 0 { &self.points[..] } else { &[] };
        let dots = dotted.iter().map(|&at| Circle::new(at, radius, dot_style));
        let half_line = if has_line { 10 } else { 0 };
        canvas
            .draw_series(dots)?
            .label(printable(&self.name))
            .legend(move |(x, y)| {
                EmptyElement::at((x + 10, y))
                    + PathElement::new([(-half_line, 0), (half_line, 0)], stroke)
                    + Circle::new((0, 0), radius, dot_style)
            });
        Ok(())
    }
}

/// One panel, whose axes fit its points. Its texts may hold anything: none becomes markup.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Chart {
    /// Shown above the panel.
    pub title: String,
    /// Shown below the x axis.
    pub x_label: String,
    /// Shown beside the y axis.
    pub y_label: String,
    /// Whether the x axis is logarithmic.
    pub log_x: bool,
    /// Whether the y axis is logarithmic.
    pub log_y: bool,
    /// In the legend's order. Later ones are drawn on top, and the colours repeat after seven.
    pub series: Vec<Series>,
}

impl Chart {
    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<(), PlotError> {
        let x_scale = AxisScale::new(self.log_x);
        let y_scale = AxisScale::new(self.log_y);
        let placed: Vec<Series> = self
            .series
            .iter()
            .map(|series| place(series, x_scale, y_scale))
            .collect();
        let positions = || placed.iter().flat_map(|series| &series.points);
        let x_span = span(positions().map(|&(x, _)| x), MARGIN);
        let y_span = span(positions().map(|&(_, y)| y), self.legend_headroom());

        let mut canvas = ChartBuilder::on(area)
            .caption(printable(&self.title), TITLE_FONT)
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(72)
            .build_cartesian_2d(x_span.clone(), y_span.clone())?;
        canvas
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID_COLOUR)
            .label_style(LABEL_FONT)
            .x_labels(x_scale.ticks(&x_span))
            .y_labels(y_scale.ticks(&y_span))
            .x_label_formatter(&|&x| x_scale.tick_label(x))
            .y_label_formatter(&|&y| y_scale.tick_label(y))
            .x_desc(printable(&self.x_label))
            .y_desc(printable(&self.y_label))
            .draw()?;
        for (series, &colour) in placed.iter().zip(COLOURS.iter().cycle()) {
            series.draw(&mut canvas, colour)?;
        }
        canvas
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(LABEL_FONT)
            .background_style(WHITE.mix(0.85))
            .draw()?;
        Ok(())
    }

    /// The room above the data, as a share of its spread. The legend sits there, and hides none.
    fn legend_headroom(&self) -> f64 {
        let entries = self.series.len().min(10);
        let share_of_panel = 0.08 + 0.058 * entries as f64;
        share_of_panel / (1.0 - share_of_panel)
    }
}

/// One SVG picture of several charts in a row. With no charts, it is one blank panel.
pub fn side_by_side(charts: &[Chart]) -> Result<String, PlotError> {
    let panels = charts.len().max(1);
    let size = (PANEL_WIDTH * panels as u32, PANEL_HEIGHT);
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        for (chart, area) in charts.iter().zip(root.split_evenly((1, panels))) {
            chart.draw(&area)?;
        }
        root.present()?;
    }
    Ok(svg)
}

/// How a value becomes a position along an axis.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AxisScale {
    Linear,
    Log,
}

impl AxisScale {
    fn new(is_log: bool) -> Self {
        if is_log { Self::Log } else { Self::Linear }
    }

    /// `None` if the axis cannot show `value`.
    fn position(self, value: f64) -> Option<f64> {
        let position = match self {
            Self::Linear => value,
            Self::Log => value.log10(),
        };
        (position.abs() < FARTHEST_POSITION).then_some(position)
    }

    /// The most ticks to draw. A log axis of two decades or more gets one a decade.
    fn ticks(self, span: &Range<f64>) -> usize {
        let length = span.end - span.start;
        if self == Self::Log && length >= 2.0 {
            (length as usize + 1).min(MOST_TICKS)
        } else {
            MOST_TICKS
        }
    }

    /// The value at `position`, rounded so that no floating-point noise shows.
    fn tick_label(self, position: f64) -> String {
        let value = match self {
            Self::Linear => position,
            Self::Log => 10f64.powf(position),
        };
        let decimals = match self {
            Self::Linear => 5,
            Self::Log => 2,
        };
        let rounded: f64 = format!("{value:.decimals$e}").parse().unwrap_or(value);
        let size = rounded.abs();
        if self == Self::Linear && size < 1e-12 {
            "0".to_owned()
        } else if (1e-3..1e6).contains(&size) {
            rounded.to_string()
        } else {
            format!("{rounded:e}")
        }
    }
}

/// The series with positions in place of values, and without the points that have none.
fn place(series: &Series, x_scale: AxisScale, y_scale: AxisScale) -> Series {
    let position = |&(x, y): &(f64, f64)| Some((x_scale.position(x)?, y_scale.position(y)?));
    let positions = series.points.iter().filter_map(position);
    Series::new(&series.name, series.mark, positions)
}

/// An axis that holds `positions`, with a margin below, and `headroom` times their spread above.
fn span(positions: impl Iterator<Item = f64> + Clone, headroom: f64) -> Range<f64> {
    let low = positions.clone().reduce(f64::min).unwrap_or(0.0);
    let high = positions.reduce(f64::max).unwrap_or(1.0);
    let is_flat = high - low <= 1e-9 * high.abs().max(1e-90);
    let spread = if is_flat {
        high.abs().max(1.0)
    } else {
        high - low
    };
    low - MARGIN * spread..high + headroom * spread
}

/// The backend escapes markup, but XML has no way at all to hold most control characters.
fn printable(text: &str) -> String {
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(is_forbidden, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text() {
        let name = "<script>a & b\u{1}</script>";
        let chart = Chart {
            title: name.into(),
            series: vec![Series::new(name, Mark::Line, [(0.0, 1.0), (1.0, 2.0)])],
            ..Chart::default()
        };
        let svg = side_by_side(&[chart]).unwrap();
        let escaped = "&lt;script&gt;a &amp; b &lt;/script&gt;";
        assert_eq!(svg.matches(escaped).count(), 2);
        assert!(!svg.contains("<script"));
    }

    #[test]
    fn points_that_a_log_axis_cannot_show_are_left_out() {
        let points = [
            (1.0, 0.0),
            (2.0, f64::NAN),
            (3.0, -1.0),
            (4.0, 10.0),
            (f64::INFINITY, 1.0),
        ];
        let chart = Chart {
            log_y: true,
            series: vec![Series::new("one point", Mark::Points, points)],
            ..Chart::default()
        };
        let svg = side_by_side(&[chart]).unwrap();
        assert_eq!(
            svg.matches("<circle").count(),
            2,
            "the point, and its twin in the legend"
        );
    }
}
