//! The points of one curve.

use super::pen::BAND;

/// How a series is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    /// A line through the points, in their order.
    Line,
    /// A line with a marker at each point.
    LineAndPoints,
    /// Markers alone.
    Points,
}

/// Points that share a pen and an entry in the legend.
#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    pub(super) name: String,
    pub(super) mark: Mark,
    pub(super) points: Vec<(f64, f64)>,
    /// For each point, the least and the most of its y. Empty if the points have no intervals.
    pub(super) intervals: Vec<(f64, f64)>,
    pub(super) pen: Option<usize>,
}

impl Series {
    /// Each point is `(x, y)`. Those that are not finite are left out when it is drawn.
    pub fn new(name: &str, mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.to_owned(),
            mark,
            points: points.into_iter().collect(),
            intervals: Vec::new(),
            pen: None,
        }
    }

    /// Gives each point a bar, from the first of its two values to the second.
    pub fn with_intervals(self, intervals: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            intervals: intervals.into_iter().collect(),
            ..self
        }
    }

    /// Draws it with the pen of this number, from 0, so that it looks the same in every panel.
    /// Otherwise its pen is that of its place in the chart.
    pub fn with_pen(self, number: usize) -> Self {
        Self {
            pen: Some(number),
            ..self
        }
    }

    /// Draws it as a wide, faint band, within which a curve that coincides with it still shows.
    pub fn with_band(self) -> Self {
        self.with_pen(BAND)
    }

    /// The points that can be drawn, each with any interval.
    pub(super) fn finite(&self) -> impl Iterator<Item = ((f64, f64), Option<(f64, f64)>)> {
        let points = self.points.iter().enumerate();
        points
            .filter(|(_, (x, y))| x.is_finite() && y.is_finite())
            .map(|(at, &point)| (point, self.intervals.get(at).copied()))
    }
}
