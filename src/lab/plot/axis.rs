//! An axis that fits its values: its span, its ticks and their labels.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};

/// The room that an axis leaves beyond its values, as a share of their spread.
const MARGIN: f64 = 0.05;
const MOST_TICKS: usize = 8;
/// Sizes are on a logarithmic axis once the largest is this many times the smallest.
const WIDE: f64 = 25.0;

/// What an axis measures, which sets its ticks and its limits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    /// Any number.
    Number,
    /// A whole number, so no tick falls between two.
    Count,
    /// A count of nodes, which is logarithmic if it ranges widely.
    Nodes,
    /// The same for bytes. Each tick has its unit.
    Bytes,
    /// The axis starts at 0, and never passes 1.
    Probability,
}

/// What one axis of a chart shows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Axis {
    pub(super) label: String,
    quantity: Quantity,
}

impl Axis {
    /// The `label` names the unit, unless that is bytes.
    pub fn new(label: &str, quantity: Quantity) -> Self {
        Self {
            label: label.to_owned(),
            quantity,
        }
    }

    /// The scale that holds these finite `values`, and little more.
    pub(super) fn fit(&self, values: &[f64]) -> Scale {
        let quantity = self.quantity;
        let mut low = values.iter().copied().reduce(f64::min).unwrap_or(0.0);
        let mut high = values.iter().copied().reduce(f64::max).unwrap_or(0.0);
        let is_size = matches!(quantity, Quantity::Nodes | Quantity::Bytes);
        if is_size && low > 0.0 && high >= WIDE * low {
            let room = (high / low).powf(MARGIN);
            return Scale {
                span: low / room..high * room,
                is_log: true,
                quantity,
            };
        }
        if quantity == Quantity::Probability {
            low = 0.0;
            high = if high > 1e-300 { high } else { 1.0 };
        }
        let room = match high - low {
            spread if spread > 1e-9 * high.abs() => MARGIN * spread,
            _ if high == 0.0 => 1.0,
            _ => MARGIN * high.abs(),
        };
        let most = match quantity {
            Quantity::Probability => 1.0,
            _ => f64::MAX,
        };
        Scale {
            span: low - room..most.min(high + room),
            is_log: false,
            quantity,
        }
    }
}

/// An axis with its span.
#[derive(Debug, Clone)]
pub(super) struct Scale {
    span: Range<f64>,
    is_log: bool,
    quantity: Quantity,
}

impl Scale {
    /// What to write beside an axis with this `label`.
    pub fn describe(&self, label: &str) -> String {
        match self.is_log {
            true => format!("{label}, log scale"),
            false => label.to_owned(),
        }
    }

    /// Round values within the span, ascending. Only a plain number has any below 0.
    fn ticks(&self) -> Vec<f64> {
        let mut ticks = match self.is_log {
            true => self.log_ticks(),
            false => self.linear_ticks(),
        };
        ticks.retain(|&tick| tick >= 0.0 || self.quantity == Quantity::Number);
        ticks
    }

    /// The multiples of the shortest round step that gives few enough.
    fn linear_ticks(&self) -> Vec<f64> {
        let Range { start, end } = self.span;
        let mut shortest = (end - start) / MOST_TICKS as f64;
        if !matches!(self.quantity, Quantity::Number | Quantity::Probability) {
            shortest = shortest.max(1.0);
        }
        let decade = 10f64.powf(shortest.log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
        let step = steps
            .find(|&step| step >= shortest)
            .unwrap_or(10.0 * decade);
        let first = (start / step).ceil() as i64;
        let last = (end / step + 1e-9).floor() as i64;
        (first..=last).map(|index| index as f64 * step).collect()
    }

    /// Each decade, with its 2 and its 5 or its 3 if there is room for them.
    fn log_ticks(&self) -> Vec<f64> {
        let decades = self.span.start.log10().floor() as i32..=self.span.end.log10() as i32;
        let with = |digits: &[f64]| -> Vec<f64> {
            let all = decades
                .clone()
                .flat_map(|decade| digits.iter().map(move |digit| digit * 10f64.powi(decade)));
            all.filter(|tick| self.span.contains(tick)).collect()
        };
        let mut finer = [with(&[1.0, 2.0, 5.0]), with(&[1.0, 3.0])].into_iter();
        let fitting = finer.find(|ticks| ticks.len() <= MOST_TICKS);
        fitting.unwrap_or_else(|| with(&[1.0]))
    }

    /// A tick's value, with its unit if that is bytes.
    pub fn tick_label(&self, value: f64) -> String {
        if self.quantity != Quantity::Bytes {
            return plain(value);
        }
        let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
        let unit = units.into_iter().find(|&(bytes, _)| value >= bytes);
        let (bytes, name) = unit.unwrap_or((1.0, "B"));
        format!("{} {name}", plain(value / bytes))
    }
}

/// A number that is rounded so that no floating-point noise shows.
fn plain(value: f64) -> String {
    let rounded: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, &value: &f64, (first, last): (i32, i32)) -> i32 {
        let position = |value: f64| if self.is_log { value.ln() } else { value };
        let start = position(self.span.start);
        let share = (position(value) - start) / (position(self.span.end) - start);
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        self.ticks()
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn labels(quantity: Quantity, values: &[f64]) -> String {
        let scale = Axis::new("", quantity).fit(values);
        let ticks = scale.ticks().into_iter();
        Vec::from_iter(ticks.map(|tick| scale.tick_label(tick))).join(" ")
    }

    #[test]
    fn ticks_are_round_and_suit_their_quantity() {
        use Quantity::*;
        assert_eq!(labels(Number, &[0.48, 11.05]), "0 2 4 6 8 10");
        assert_eq!(labels(Count, &[16.0, 18.0]), "16 17 18");
        assert_eq!(labels(Count, &[7.0]), "7");
        assert_eq!(labels(Nodes, &[16.0, 1000.0]), "20 50 100 200 500 1000");
        assert_eq!(labels(Bytes, &[1e3, 1e7]), "1 kB 10 kB 100 kB 1 MB 10 MB");
        assert_eq!(
            labels(Bytes, &[0.0, 3e6]),
            "0 B 500 kB 1 MB 1.5 MB 2 MB 2.5 MB 3 MB"
        );
        assert_eq!(labels(Probability, &[0.35, 1.0]), "0 0.2 0.4 0.6 0.8 1");
        assert_eq!(labels(Probability, &[0.0]), "0 0.2 0.4 0.6 0.8 1");
        assert_eq!(labels(Probability, &[9e-9]), "0 2e-9 4e-9 6e-9 8e-9");
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn no_probability_axis_passes_1(values in prop::collection::vec(0.0..=1.0, 0..5)) {
            let scale = Axis::new("", Quantity::Probability).fit(&values);
            prop_assert!(scale.span.end <= 1.0);
            prop_assert!(values.iter().all(|&value| value <= scale.span.end));
            prop_assert!(scale.ticks().iter().all(|tick| (0.0..=1.0).contains(tick)));
        }

        #[test]
        fn the_data_fills_nine_tenths_of_every_axis(low in 1.0..1e6f64, times in 1.01..1e4f64) {
            let high = (low * times).ceil() + 2.0;
            for quantity in [Quantity::Number, Quantity::Count, Quantity::Nodes, Quantity::Bytes] {
                let scale = Axis::new("", quantity).fit(&[high, low]);
                let place = |value| scale.map(&value, (0, 1000));
                prop_assert!((0..=50).contains(&place(low)));
                prop_assert!((950..=1000).contains(&place(high)));
                prop_assert!((2..=MOST_TICKS + 1).contains(&scale.ticks().len()));
            }
        }
    }
}
