//! What a sweep found, as charts.

use super::interval::{self, Interval};
use super::plot::{Axis, Chart, Mark, PlotError, Quantity, Series, Setting, side_by_side};
use super::stall_rates::{Parameter, StallRate, StallRates};
use crate::base::text;

/// Reads a measured rate and its interval off a row.
type Rate = fn(&StallRate) -> Option<(f64, Interval)>;

const STARVED: Rate = |row| Some((row.stall_rate, row.stall_interval));
const AT_RANDOM: Rate = |row| Some((row.random_stall_rate, row.random_stall_interval));
const EQUIVOCATED: Rate = |row| row.equivocation.map(|found| (found.rate, found.interval));

/// Some rows, by ascending value.
struct Curve<'a>(Vec<&'a StallRate>);

impl<'a> Curve<'a> {
    fn of(rows: impl Iterator<Item = &'a StallRate>) -> Self {
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by(|a, b| a.value.total_cmp(&b.value));
        Self(rows)
    }

    /// Leaves out the rows that have no `y`.
    fn series(&self, name: &str, mark: Mark, y: impl Fn(&StallRate) -> Option<f64>) -> Series {
        let points = self.0.iter().filter_map(|row| Some((row.value, y(row)?)));
        Series::new(name, mark, points)
    }

    fn rates(&self, name: &str, rate: Rate) -> Series {
        let intervals = self.0.iter().filter_map(|row| rate(row));
        self.series(name, Mark::LineAndPoints, |row| Some(rate(row)?.0))
            .with_intervals(intervals.map(|(_, interval)| (interval.low, interval.high)))
    }
}

impl StallRates {
    /// The stall rates, their bound, the bytes and any equivocation rates, as one picture. The
    /// first two share a panel, unless schemes are compared.
    pub fn svg(&self) -> Result<String, PlotError> {
        let all = Curve::of(self.rows.iter());
        let mut charts = match self.schemes()[..] {
            [_] => vec![self.stalls_of_one_scheme(&all)],
            _ => self.stalls_by_scheme(),
        };
        charts.push(self.bytes(&all));
        if self.has_equivocation() {
            let mut series = self.by_scheme(|curve, name| curve.rates(name, EQUIVOCATED));
            let predicted = |row: &StallRate| Some(row.equivocation?.predicted);
            series.push(all.series("predicted", Mark::Line, predicted).with_band());
            charts.push(self.rate_chart("Equivocation at the first try", series));
        }
        side_by_side(&charts)
    }

    fn stalls_of_one_scheme(&self, all: &Curve) -> Chart {
        let bound = all.series("the scheme's bound", Mark::Line, |row| row.bound);
        let series = vec![
            all.rates("starve", STARVED),
            all.rates("nodes at random", AT_RANDOM),
            bound.with_band(),
        ];
        self.rate_chart("Stall rate (trials without sockets)", series)
    }

    fn stalls_by_scheme(&self) -> Vec<Chart> {
        let starved = self.by_scheme(|curve, name| curve.rates(name, STARVED));
        let at_random = self.by_scheme(|curve, name| curve.rates(name, AT_RANDOM));
        let bounds = Chart {
            title: "Each scheme's bound on a stall".into(),
            setting: self
                .setting()
                .and("computed; there is none past f colluders"),
            x: self.x_axis(),
            y: Axis::new("chance of a stall, at most", Quantity::Probability),
            series: self
                .by_scheme(|curve, name| curve.series(name, Mark::LineAndPoints, |row| row.bound)),
        };
        vec![
            self.rate_chart("Stall rate under starve (trials without sockets)", starved),
            self.rate_chart("Stall rate with nodes taken at random", at_random),
            bounds,
        ]
    }

    fn bytes(&self, all: &Curve) -> Chart {
        let payload = |row: &StallRate| Some(row.payload_bytes as f64);
        let mut series =
            self.by_scheme(|curve, name| curve.series(name, Mark::LineAndPoints, payload));
        let floor = all.series("the floor", Mark::Line, |row| Some(row.floor_bytes as f64));
        series.push(floor.with_band());
        let trials = text::count(self.rows[0].trials as u64, "plan");
        Chart {
            title: "Bytes of one dispersal".into(),
            setting: self
                .setting()
                .and(&format!("each point is the mean of {trials}")),
            x: self.x_axis(),
            y: Axis::new("payload", Quantity::Bytes),
            series,
        }
    }

    /// A series for each scheme, which `draw` makes of its rows and its name.
    fn by_scheme(&self, draw: impl Fn(&Curve, &str) -> Series) -> Vec<Series> {
        let schemes = self.rows.chunk_by(|a, b| a.scheme == b.scheme);
        let series =
            |rows: &[StallRate]| draw(&Curve::of(rows.iter()), &rows[0].scheme.to_string());
        schemes.map(series).collect()
    }

    fn rate_chart(&self, title: &str, series: Vec<Series>) -> Chart {
        let method = format!(
            "{} a point; bars, set side by side: {}% {} intervals",
            text::count(self.rows[0].trials as u64, "trial"),
            100.0 * interval::LEVEL,
            interval::METHOD
        );
        Chart {
            title: title.into(),
            setting: self.setting().and(&method),
            x: self.x_axis(),
            y: Axis::new("share of trials", Quantity::Probability),
            series,
        }
    }

    /// N, f and the schemes, and then what else is fixed.
    fn setting(&self) -> Setting {
        let first = &self.rows[0];
        let mut fixed = Vec::new();
        if self.parameter != Parameter::BlockSize {
            fixed.push(format!(
                "a block of {}",
                text::bytes(first.block_bytes as u64)
            ));
        }
        if self.unsafe_k {
            fixed.push(match self.parameter {
                Parameter::K => "k set by hand: no guarantee".into(),
                _ => format!("k = {}: no guarantee", first.k),
            });
        }
        if let Some(equivocation) = first.equivocation {
            fixed.push(format!(
                "{}-bit fingerprints: no guarantee",
                equivocation.bits
            ));
        }
        fixed.push(format!("seeds from {}", self.seed));
        let committees = self.rows.iter().map(|row| row.thresholds);
        Setting::new(committees, &text::row(self.schemes()).join(", ")).and(&fixed.join("; "))
    }

    fn x_axis(&self) -> Axis {
        match self.parameter {
            Parameter::K => Axis::new("k (base symbols for each node)", Quantity::Count),
            Parameter::Nodes => Axis::new("nodes N", Quantity::Nodes),
            Parameter::Beta => Axis::new("malicious share β", Quantity::Number),
            Parameter::Malicious => Axis::new("colluding nodes", Quantity::Count),
            Parameter::BlockSize => Axis::new("block size", Quantity::Bytes),
        }
    }
}
