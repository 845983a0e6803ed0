//! Laying out a picture's panels: the title, the setting, the axes, the curves and the legend.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Scale};
use super::pen::{Drawn, Pen, Sheet, Spot, UNIT};
use super::series::{Mark, Series};
use super::setting::Setting;
use crate::base::text::wrapped;

// Lengths are in the drawing's units.
const PANEL_WIDTH: i32 = 640 * UNIT;
const TITLE_HEIGHT: i32 = 42 * UNIT;
/// Of the axes, with their labels.
const AXES_HEIGHT: i32 = 370 * UNIT;
/// Of a line of the setting or of the legend.
const LINE_HEIGHT: i32 = 19 * UNIT;
/// The room for the y axis's labels.
const LEFT: i32 = 92 * UNIT;
/// Of the piece of a line that the legend shows.
const SAMPLE_WIDTH: i32 = 48 * UNIT;
/// How far apart the bars of two series stand at the same x.
const BAR_GAP: i32 = 6 * UNIT;
/// About as many characters of the setting as fit a panel.
const SETTING_WIDTH: usize = 82;
const LEGEND_COLUMNS: usize = 2;
/// A line with more points than this has a marker at only some of them.
const MOST_MARKERS: usize = 25;
const GRID_COLOUR: RGBColor = RGBColor(228, 228, 228);

/// The drawing library has failed. Points that cannot be shown are no error.
#[derive(Debug, thiserror::Error)]
#[error("the chart could not be drawn: {0}")]
pub struct PlotError(#[from] DrawingAreaErrorKind<std::io::Error>);

/// One panel, whose axes fit its points. Its texts may hold anything: none becomes markup.
#[derive(Debug, Clone, PartialEq)]
pub struct Chart {
    /// Shown above the panel.
    pub title: String,
    /// Shown under the title.
    pub setting: Setting,
    /// The axis along the bottom.
    pub x: Axis,
    /// The axis at the left.
    pub y: Axis,
    /// In the order of the legend, which is below the axes and so hides nothing.
    pub series: Vec<Series>,
}

impl Chart {
    fn setting_lines(&self) -> Vec<String> {
        let paragraphs = self.setting.paragraphs().iter();
        paragraphs
            .flat_map(|text| wrapped(text, SETTING_WIDTH))
            .collect()
    }

    fn legend_lines(&self) -> usize {
        self.series.len().div_ceil(LEGEND_COLUMNS)
    }

    /// The x and the y scale, which hold every point and every interval.
    fn scales(&self) -> (Scale, Scale) {
        let mut xs = Vec::new();
        let mut ys = Vec::new();
        for ((x, y), interval) in self.series.iter().flat_map(Series::finite) {
            xs.push(x);
            ys.push(y);
            ys.extend(interval.into_iter().flat_map(<[f64; 2]>::from));
        }
        (self.x.fit(&xs), self.y.fit(&ys))
    }

    /// Draws the panel from its top left corner, with the axes `heading` below that.
    fn draw(&self, sheet: &Sheet, (left, top): Spot, heading: i32) -> Drawn {
        let middle = left + PANEL_WIDTH / 2;
        write(
            sheet,
            &self.title,
            22,
            HPos::Center,
            (middle, top + TITLE_HEIGHT / 2),
        )?;
        for (number, line) in (0..).zip(self.setting_lines()) {
            let y = top + TITLE_HEIGHT + number * LINE_HEIGHT + LINE_HEIGHT / 4;
            write(sheet, &line, 16, HPos::Center, (middle, y))?;
        }
        self.draw_axes_and_curves(sheet, (left, top + heading))?;
        self.draw_legend(sheet, (left, top + heading + AXES_HEIGHT))
    }

    fn draw_axes_and_curves(&self, sheet: &Sheet, corner: Spot) -> Drawn {
        let (x_scale, y_scale) = self.scales();
        let area = sheet.clone().shrink(corner, (PANEL_WIDTH, AXES_HEIGHT));
        let mut canvas = ChartBuilder::on(&area)
            .margin(10 * UNIT)
            .margin_right(28 * UNIT)
            .x_label_area_size(48 * UNIT)
            .y_label_area_size(LEFT)
            .build_cartesian_2d(x_scale.clone(), y_scale.clone())?;
        canvas
            .configure_mesh()
            .bold_line_style(GRID_COLOUR.stroke_width(UNIT as u32))
            .axis_style(BLACK.stroke_width(UNIT as u32))
            .set_all_tick_mark_size(5 * UNIT)
            .label_style(("sans-serif", 17 * UNIT))
            .x_label_formatter(&|&x| x_scale.tick_label(x))
            .y_label_formatter(&|&y| y_scale.tick_label(y))
            .x_desc(printable(&x_scale.describe(&self.x.label)))
            .y_desc(printable(&y_scale.describe(&self.y.label)))
            .draw()?;

        // Series with bars stand side by side, or equal ones would hide each other.
        let has_bars = |series: &&Series| !series.intervals.is_empty();
        let barred = self.series.iter().filter(has_bars).count() as i32;
        for (place, series) in self.series.iter().enumerate() {
            let before = self.series[..place].iter().filter(has_bars).count() as i32;
            let shift = match has_bars(&series) {
                true => (2 * before + 1 - barred) * BAR_GAP / 2,
                false => 0,
            };
            let spot_of = |point| {
                let (x, y) = canvas.backend_coord(&point);
                (x + shift, y)
            };
            draw_series(sheet, series, place, spot_of)?;
        }
        Ok(())
    }

    fn draw_legend(&self, sheet: &Sheet, (left, top): Spot) -> Drawn {
        let indent = LEFT / 2;
        let column_width = (PANEL_WIDTH - indent) / LEGEND_COLUMNS as i32;
        for (place, series) in self.series.iter().enumerate() {
            let x = left + indent + (place % LEGEND_COLUMNS) as i32 * column_width;
            let y = top + (place / LEGEND_COLUMNS) as i32 * LINE_HEIGHT + LINE_HEIGHT / 2;
            let pen = pen_of(series, place);
            if series.mark != Mark::Points {
                pen.line(sheet, vec![(x, y), (x + SAMPLE_WIDTH, y)])?;
            }
            if has_markers(series) {
                pen.marker(sheet, (x + SAMPLE_WIDTH / 2, y))?;
            }
            let after_sample = x + SAMPLE_WIDTH + 8 * UNIT;
            write(sheet, &series.name, 17, HPos::Left, (after_sample, y))?;
        }
        Ok(())
    }
}

fn pen_of(series: &Series, place: usize) -> Pen {
    Pen::numbered(series.pen.unwrap_or(place))
}

/// A line of one point would show nothing without its marker.
fn has_markers(series: &Series) -> bool {
    series.mark != Mark::Line || series.finite().count() == 1
}

/// Draws the series that has this `place` in its chart.
fn draw_series(
    sheet: &Sheet,
    series: &Series,
    place: usize,
    spot_of: impl Fn((f64, f64)) -> Spot,
) -> Drawn {
    let pen = pen_of(series, place);
    let mut spots = Vec::new();
    for ((x, y), interval) in series.finite() {
        let spot = spot_of((x, y));
        if let Some((low, high)) = interval {
            pen.bar(sheet, spot.0, [low, high].map(|end| spot_of((x, end)).1))?;
        }
        spots.push(spot);
    }
    if has_markers(series) {
        let stride = match series.mark {
            Mark::Points => 1,
            _ => spots.len().div_ceil(MOST_MARKERS).max(1),
        };
        for &spot in spots.iter().skip(place % stride).step_by(stride) {
            pen.marker(sheet, spot)?;
        }
    }
    match series.mark {
        Mark::Points => Ok(()),
        _ => pen.line(sheet, spots),
    }
}

/// Writes a line of `pixels` in height, whose middle is level with `spot`.
fn write(sheet: &Sheet, text: &str, pixels: i32, anchor: HPos, spot: Spot) -> Drawn {
    let font = ("sans-serif", pixels * UNIT).into_font();
    let style = font.color(&BLACK).pos(Pos::new(anchor, VPos::Center));
    sheet.draw_text(&printable(text), &style, spot)
}

/// One SVG picture of up to three charts in a row, or of more in rows of two. With no charts, it is
/// one blank panel.
pub fn side_by_side(charts: &[Chart]) -> Result<String, PlotError> {
    let across = if charts.len() > 3 {
        2
    } else {
        charts.len().max(1)
    };
    let down = charts.len().div_ceil(across).max(1);
    let tallest = |lines_of: fn(&Chart) -> usize| {
        LINE_HEIGHT * charts.iter().map(lines_of).max().unwrap_or(0) as i32
    };
    let heading = TITLE_HEIGHT + tallest(|chart| chart.setting_lines().len());
    let panel_height = heading + AXES_HEIGHT + tallest(Chart::legend_lines) + LINE_HEIGHT;
    let width = PANEL_WIDTH * across as i32;
    let height = panel_height * down as i32;

    let mut svg = String::new();
    {
        let size = (width as u32, height as u32);
        let sheet = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        sheet.fill(&WHITE)?;
        for (place, chart) in charts.iter().enumerate() {
            let left = (place % across) as i32 * PANEL_WIDTH;
            let top = (place / across) as i32 * panel_height;
            chart.draw(&sheet, (left, top), heading)?;
        }
        sheet.present()?;
    }
    // The view box stays in units, and the picture is shown in pixels.
    let size = |unit| format!("width=\"{}\" height=\"{}\"", width / unit, height / unit);
    Ok(svg.replacen(&size(1), &size(UNIT), 1))
}

/// The backend escapes markup, but XML has no way at all to hold most control characters.
fn printable(text: &str) -> String {
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(is_forbidden, " ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Thresholds;
    use crate::lab::plot::axis::Quantity;

    fn picture(name: &str, series: Series) -> String {
        let committees = [(16, 5), (100, 5)].map(|(n, f)| Thresholds::new(n, f).unwrap());
        let chart = Chart {
            title: name.into(),
            setting: Setting::new(committees, name),
            x: Axis::new(name, Quantity::Number),
            y: Axis::new(name, Quantity::Bytes),
            series: vec![series],
        };
        side_by_side(&[chart]).unwrap()
    }

    #[test]
    fn text_stays_text() {
        let name = "<script>a & b\u{1}</script>";
        let svg = picture(
            name,
            Series::new(name, Mark::Line, [(0.0, 1.0), (1.0, 2.0)]),
        );
        let escaped = "&lt;script&gt;a &amp; b &lt;/script&gt;";
        assert_eq!(svg.matches(escaped).count(), 5);
        assert!(svg.contains(&format!("N = 16 to 100, f = 5; {escaped}")));
        assert!(!svg.contains("<script"));
        assert!(svg.starts_with("<svg width=\"640\" "));
    }

    #[test]
    fn points_that_are_not_finite_are_left_out() {
        let of = |points: &[(f64, f64)]| picture("", Series::new("", Mark::Line, points.to_vec()));
        let one_point = of(&[(4.0, 10.0)]);
        assert_eq!(
            of(&[(2.0, f64::NAN), (4.0, 10.0), (f64::INFINITY, 1.0)]),
            one_point
        );
        assert_ne!(of(&[(2.0, f64::NAN)]), one_point);
    }
}
