//! Line and point charts as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

const PANEL: (u32, u32) = (720, 480);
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

#[derive(Debug, thiserror::Error)]
#[error("the chart could not be drawn: {0}")]
pub struct PlotError(#[from] DrawingAreaErrorKind<std::io::Error>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Line,
    /// A line with a dot at each point.
    LineAndPoints,
    /// Rings, which leave a line beneath them visible.
    Points,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    pub name: String,
    pub mark: Mark,
    /// Points that the axes cannot show (not finite, or not positive on a log axis) are left out.
    pub points: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(name: &str, mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.to_owned(),
            mark,
            points: points.into_iter().collect(),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub log_x: bool,
    pub log_y: bool,
    pub series: Vec<Series>,
}

impl Chart {
    pub fn to_svg(&self) -> Result<String, PlotError> {
        side_by_side(std::slice::from_ref(self))
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<(), PlotError> {
        let scale = |value: f64, log| if log { value.log10() } else { value };
        let placed = self.series.iter().map(|series| {
            let points = series.points.iter();
            let points = points.map(|&(x, y)| (scale(x, self.log_x), scale(y, self.log_y)));
            points
                .filter(|(x, y)| x.abs() < 1e100 && y.abs() < 1e100)
                .collect()
        });
        let placed: Vec<Vec<(f64, f64)>> = placed.collect();
        let all = || placed.iter().flatten();
        // The legend sits above the data, so that it hides none.
        let legend_share = 0.08 + 0.058 * self.series.len().min(10) as f64;
        let headroom = legend_share / (1.0 - legend_share);
        let (xs, ys) = (
            span(all().map(|p| p.0), 0.04),
            span(all().map(|p| p.1), headroom),
        );
        let ticks = |span: &Range<f64>, log| match span.end - span.start {
            decades if log && decades >= 2.0 => (decades as usize + 1).min(10),
            _ => 10,
        };

        let mut chart = ChartBuilder::on(area)
            .caption(printable(&self.title), ("sans-serif", 22))
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(72)
            .build_cartesian_2d(xs.clone(), ys.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style(("sans-serif", 16))
            .x_labels(ticks(&xs, self.log_x))
            .y_labels(ticks(&ys, self.log_y))
            .x_label_formatter(&|&x| tick(x, self.log_x))
            .y_label_formatter(&|&y| tick(y, self.log_y))
            .x_desc(printable(&self.x_label))
            .y_desc(printable(&self.y_label))
            .draw()?;

        for ((series, points), &colour) in
            self.series.iter().zip(placed).zip(COLOURS.iter().cycle())
        {
            let (stroke, mark) = (colour.stroke_width(2), series.mark);
            let (radius, dot) = match mark {
                Mark::Line => (0, colour.filled()),
                Mark::LineAndPoints => (3, colour.filled()),
                Mark::Points => (5, stroke),
            };
            if mark != Mark::Points {
                chart.draw_series(LineSeries::new(points.iter().copied(), stroke))?;
            }
            let dots = points
                .iter()
                .filter(|_| radius > 0)
                .map(|&at| Circle::new(at, radius, dot));
            let reach = if mark == Mark::Points { 0 } else { 10 };
            chart
                .draw_series(dots)?
                .label(printable(&series.name))
                .legend(move |(x, y)| {
                    EmptyElement::at((x + 10, y))
                        + PathElement::new([(-reach, 0), (reach, 0)], stroke)
                        + Circle::new((0, 0), radius, dot)
                });
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(("sans-serif", 16))
            .background_style(WHITE.mix(0.85))
            .draw()?;
        Ok(())
    }
}

/// One picture of several charts in a row.
pub fn side_by_side(charts: &[Chart]) -> Result<String, PlotError> {
    let panels = charts.len().max(1);
    let mut svg = String::new();
    {
        let size = (PANEL.0 * panels as u32, PANEL.1);
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        for (chart, area) in charts.iter().zip(root.split_evenly((1, panels))) {
            chart.draw(&area)?;
        }
        root.present()?;
    }
    Ok(svg)
}

/// An axis that holds `values`, with a margin below and `headroom` above, as shares of their spread.
fn span(values: impl Iterator<Item = f64>, headroom: f64) -> Range<f64> {
    let ends = values
        .map(|value| (value, value))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = ends.unwrap_or((0.0, 1.0));
    let flat = high - low <= 1e-9 * high.abs().max(1e-90);
    let spread = if flat {
        high.abs().max(1.0)
    } else {
        high - low
    };
    low - 0.04 * spread..high + headroom * spread
}

fn tick(position: f64, log: bool) -> String {
    let value = if log { 10f64.powf(position) } else { position };
    let digits = if log { 2 } else { 5 };
    let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
    match rounded.abs() {
        size if size < 1e-12 && !log => "0".to_owned(),
        size if (1e-3..1e6).contains(&size) => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// The backend escapes markup, but XML has no way at all to hold most control characters.
fn printable(text: &str) -> String {
    text.replace(
        |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
        " ",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text() {
        let name = "<script>a & b\u{1}</script>";
        let series = vec![Series::new(name, Mark::Line, [(0.0, 1.0), (1.0, 2.0)])];
        let svg = Chart {
            title: name.into(),
            series,
            ..Chart::default()
        }
        .to_svg()
        .unwrap();
        assert_eq!(
            svg.matches("&lt;script&gt;a &amp; b &lt;/script&gt;")
                .count(),
            2
        );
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
        let series = vec![Series::new("one point", Mark::Points, points)];
        let svg = Chart {
            log_y: true,
            series,
            ..Chart::default()
        }
        .to_svg()
        .unwrap();
        assert_eq!(
            svg.matches("<circle").count(),
            2,
            "the point, and its twin in the legend"
        );
    }
}
