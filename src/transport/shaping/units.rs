//! Rates and round trips as people write them, such as `50Mbit` and `100ms`.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

const BITS_PER_SECOND: RangeInclusive<f64> = 1e3..=1e12;
const LONGEST_ROUND_TRIP_SECONDS: f64 = 60.0;
const PREFIXES: [(&str, f64); 8] = [
    ("", 1.0),
    ("k", 1e3),
    ("m", 1e6),
    ("g", 1e9),
    ("t", 1e12),
    ("ki", (1 << 10) as f64),
    ("mi", (1 << 20) as f64),
    ("gi", (1 << 30) as f64),
];

/// A text that is no rate or no round trip.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum UnitError {
    /// It is malformed, or does not make plain whether it means bits or bytes.
    #[error(
        "{0:?} is no rate: write bits a second as in 500kbit, 50Mbit or 1Gbit, or bytes a second \
         as in 10MB/s"
    )]
    NoRate(String),
    /// It is too slow or too fast.
    #[error("{0:?} is out of range: a rate is from 1kbit to 1000Gbit")]
    RateOutOfRange(String),
    /// It is malformed, or has no unit.
    #[error("{0:?} is no time: write a number with us, ms or s, as in 100ms or 0.1s")]
    NoTime(String),
    /// It is too long.
    #[error("{0:?} is out of range: a round trip is at most 60s")]
    TimeOutOfRange(String),
}

/// The speed of a link, from 1 kbit/s to 1000 Gbit/s.
///
/// It parses from a decimal number, a prefix such as `k`, `M`, `G` or `Mi`, and then `bit`, `bit/s`
/// or `bps` for bits, or `B/s` for bytes. `10MB`, `10Mb/s` and `10MBps` are refused, since people
/// mean either by them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(u64);

impl Rate {
    /// Refuses a rate that is out of range.
    pub fn new(bits_per_second: u64) -> Result<Self, UnitError> {
        format!("{bits_per_second}bit").parse()
    }

    /// The rate as a number. A byte is eight bits.
    pub fn bits_per_second(self) -> u64 {
        self.0
    }

    /// How long `bytes` take, rounded up to a nanosecond.
    pub(super) fn time_for(self, bytes: usize) -> Duration {
        let nanoseconds = (bytes as u64).saturating_mul(8_000_000_000);
        Duration::from_nanos(nanoseconds.div_ceil(self.0))
    }

    /// How many whole bytes pass in `time`.
    pub(super) fn bytes_in(self, time: Duration) -> usize {
        (self.0 as f64 / 8.0 * time.as_secs_f64()) as usize
    }
}

impl FromStr for Rate {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bits = quantity(text, bits_in_unit).ok_or_else(|| UnitError::NoRate(text.into()))?;
        if !BITS_PER_SECOND.contains(&bits.round()) {
            return Err(UnitError::RateOutOfRange(text.into()));
        }
        Ok(Self(bits.round() as u64))
    }
}

/// As in `1.5Mbit`, which parses again.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.0 as f64;
        match bits {
            ..1e6 => write!(f, "{}kbit", bits / 1e3),
            ..1e9 => write!(f, "{}Mbit", bits / 1e6),
            _ => write!(f, "{}Gbit", bits / 1e9),
        }
    }
}

/// The time there and back, from 0 to 60 s. It parses from a decimal number and `us`, `ms` or `s`,
/// and is rounded to a microsecond.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RoundTrip(Duration);

impl RoundTrip {
    /// Refuses a time that is out of range.
    pub fn new(microseconds: u64) -> Result<Self, UnitError> {
        format!("{microseconds}us").parse()
    }

    /// How long it takes.
    pub fn time(self) -> Duration {
        self.0
    }
}

impl FromStr for RoundTrip {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let seconds =
            quantity(text, seconds_in_unit).ok_or_else(|| UnitError::NoTime(text.into()))?;
        if seconds > LONGEST_ROUND_TRIP_SECONDS {
            return Err(UnitError::TimeOutOfRange(text.into()));
        }
        Ok(Self(Duration::from_micros((seconds * 1e6).round() as u64)))
    }
}

/// As in `100ms`, which parses again.
impl fmt::Display for RoundTrip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}ms", self.0.as_micros() as f64 / 1e3)
    }
}

/// A number with no sign and no exponent, times the worth of the unit that follows it.
fn quantity(text: &str, worth: fn(&str) -> Option<f64>) -> Option<f64> {
    let text = text.trim();
    let unit = text.trim_start_matches(|letter| matches!(letter, '0'..='9' | '.' | '_'));
    let digits = text[..text.len() - unit.len()].replace('_', "");
    let number: f64 = digits.parse().ok()?;
    Some(number * worth(unit.trim_start())?)
}

fn bits_in_unit(unit: &str) -> Option<f64> {
    if let Some(prefix) = unit.strip_suffix("B/s") {
        return Some(8.0 * worth_of_prefix(prefix)?);
    }
    if let Some(prefix) = unit.strip_suffix("bps") {
        return worth_of_prefix(prefix);
    }
    // Where "bit" is spelt out, the case of the letters tells nothing.
    let unit = unit.to_ascii_lowercase();
    let endings = ["bit", "bits", "bit/s", "bits/s"];
    let prefix = endings.iter().find_map(|end| unit.strip_suffix(end))?;
    worth_of_prefix(prefix)
}

fn worth_of_prefix(prefix: &str) -> Option<f64> {
    let (_, worth) = PREFIXES
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(prefix))?;
    Some(worth)
}

fn seconds_in_unit(unit: &str) -> Option<f64> {
    match unit.to_ascii_lowercase().as_str() {
        "us" | "µs" => Some(1e-6),
        "ms" => Some(1e-3),
        "s" => Some(1.0),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_parse_as_people_write_them_and_print_so_that_they_parse_again() {
        let cases = [
            ("50Mbit", 50_000_000),
            ("50mbit", 50_000_000),
            ("1Gbit", 1_000_000_000),
            (" 1.5 Mbit/s ", 1_500_000),
            ("500kbit", 500_000),
            ("100Mbps", 100_000_000),
            ("10MB/s", 80_000_000),
            ("1MiB/s", 8 << 20),
            ("1_000bit", 1000),
            ("1Tbit", 1_000_000_000_000),
        ];
        for (text, bits) in cases {
            let rate: Rate = text.parse().unwrap();
            assert_eq!(rate.bits_per_second(), bits, "{text}");
            assert_eq!(rate.to_string().parse(), Ok(rate), "{text}");
        }
    }

    #[test]
    fn a_rate_that_is_unclear_or_out_of_range_is_refused() {
        let unclear = "50 50M 10MB 10Mb 10Mb/s 10mb/s 10MBps Mbit -1Mbit 1e3kbit 1,5Mbit \
                       1.2.3Mbit infMbit 5Xbit 5ébit";
        for text in unclear.split(' ').chain([""]) {
            assert_eq!(text.parse::<Rate>(), Err(UnitError::NoRate(text.into())));
        }
        let endless = "9".repeat(400) + "Gbit";
        for text in ["0Mbit", "999bit", "1001Gbit", &endless] {
            let refusal = UnitError::RateOutOfRange(text.into());
            assert_eq!(text.parse::<Rate>(), Err(refusal));
        }
    }

    #[test]
    fn round_trips_parse_and_print_so_that_they_parse_again() {
        let cases = [
            ("100ms", 100_000),
            ("0.1s", 100_000),
            ("1 s", 1_000_000),
            ("250us", 250),
            ("0ms", 0),
            ("60000ms", 60_000_000),
        ];
        for (text, micros) in cases {
            let round_trip: RoundTrip = text.parse().unwrap();
            assert_eq!(round_trip.time().as_micros(), micros, "{text}");
            assert_eq!(round_trip.to_string().parse(), Ok(round_trip), "{text}");
        }
    }

    #[test]
    fn a_round_trip_that_is_unclear_or_too_long_is_refused() {
        for text in ["", "100", "ms", "-1ms", "1m", "1s 5ms", "NaNs"] {
            let refusal = UnitError::NoTime(text.into());
            assert_eq!(text.parse::<RoundTrip>(), Err(refusal));
        }
        let refusal = UnitError::TimeOutOfRange("61s".into());
        assert_eq!("61s".parse::<RoundTrip>(), Err(refusal));
    }
}
