//! Line and point charts as SVG. Each states its committee and its scheme, fits its axes to its
//! data, and can be read in a grey print.

mod axis;
mod chart;
mod pen;
mod series;
mod setting;

pub use axis::{Axis, Quantity};
pub use chart::{Chart, PlotError, side_by_side};
pub use series::{Mark, Series};
pub use setting::Setting;
