//! What tells one curve from another: its colour, its dashes and its marker, each enough alone.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

/// The drawing's units to a pixel. The library places everything on whole units, which at one to a
/// pixel would bend every dash and marker.
pub(super) const UNIT: i32 = 8;
/// Half the width of a marker, in pixels.
const MARKER_RADIUS: f64 = 4.5;

/// The whole picture.
pub(super) type Sheet<'svg> = DrawingArea<SVGBackend<'svg>, Shift>;
/// A place on it, in units from the top left.
pub(super) type Spot = (i32, i32);
/// What drawing on it comes to.
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// A marker is hollow, so that others show through it.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Marker {
    /// With so many corners, the first of them so many degrees clockwise from the top.
    Polygon(u32, f64),
    /// The spokes from the centre to those corners.
    Spokes(u32, f64),
}

/// How a line is drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Stroke {
    Solid,
    /// With the pixels of a dash and of a gap.
    Dashed(i32, i32),
    /// Wide and faint, so that a line which follows it exactly still shows.
    Band,
}

/// How one series is drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Pen {
    colour: RGBColor,
    stroke: Stroke,
    marker: Marker,
}

const fn pen(colour: RGBColor, stroke: Stroke, marker: Marker) -> Pen {
    Pen {
        colour,
        stroke,
        marker,
    }
}

/// One for each scheme, and a band for what they are held against. The colours are Okabe and Ito's, which stay apart for
/// colour-blind readers, with a grey for their yellow.
const PENS: [Pen; 8] = [
    pen(
        RGBColor(0, 114, 178),
        Stroke::Solid,
        Marker::Polygon(16, 0.0),
    ),
    pen(
        RGBColor(213, 94, 0),
        Stroke::Dashed(9, 5),
        Marker::Polygon(4, 45.0),
    ),
    pen(
        RGBColor(0, 158, 115),
        Stroke::Dashed(2, 3),
        Marker::Polygon(3, 0.0),
    ),
    pen(
        RGBColor(204, 121, 167),
        Stroke::Dashed(18, 4),
        Marker::Polygon(4, 0.0),
    ),
    pen(
        RGBColor(230, 159, 0),
        Stroke::Dashed(5, 3),
        Marker::Polygon(3, 180.0),
    ),
    pen(
        RGBColor(86, 180, 233),
        Stroke::Dashed(9, 11),
        Marker::Spokes(4, 45.0),
    ),
    pen(
        RGBColor(110, 110, 110),
        Stroke::Dashed(2, 8),
        Marker::Spokes(4, 0.0),
    ),
    pen(RGBColor(0, 0, 0), Stroke::Band, Marker::Spokes(3, 0.0)),
];

/// The number of the pen that draws a band.
pub(super) const BAND: usize = PENS.len() - 1;

impl Pen {
    /// The pens repeat after eight.
    pub fn numbered(number: usize) -> Self {
        PENS[number % PENS.len()]
    }

    /// A stroke of so many quarters of a pixel.
    fn style(self, quarters: u32) -> ShapeStyle {
        self.colour.stroke_width(quarters * UNIT as u32 / 4)
    }

    /// Draws a line through these spots.
    pub fn line(self, sheet: &Sheet, spots: Vec<Spot>) -> Drawn {
        let style = self.style(7);
        match self.stroke {
            Stroke::Solid => sheet.draw(&PathElement::new(spots, style)),
            Stroke::Dashed(dash, gap) => sheet.draw(&DashedPathElement::new(
                spots,
                dash * UNIT,
                gap * UNIT,
                style,
            )),
            Stroke::Band => {
                let faint = self.colour.mix(0.2).stroke_width(7 * UNIT as u32);
                sheet.draw(&PathElement::new(spots, faint))
            }
        }
    }

    /// Draws its marker around a spot.
    pub fn marker(self, sheet: &Sheet, centre: Spot) -> Drawn {
        let (Marker::Polygon(corners, turn) | Marker::Spokes(corners, turn)) = self.marker;
        // A shape with few corners reaches further, to look as large as a ring.
        let radius = (MARKER_RADIUS + 4.0 / f64::from(corners)) * f64::from(UNIT);
        let corner = |number: u32| {
            let degrees = turn + 360.0 * f64::from(number) / f64::from(corners);
            let (right, up) = degrees.to_radians().sin_cos();
            (
                centre.0 + (radius * right) as i32,
                centre.1 - (radius * up) as i32,
            )
        };
        // One side is drawn twice, which closes the corner that the outline starts at.
        let outline = (0..corners + 2).map(corner);
        let path: Vec<Spot> = match self.marker {
            Marker::Polygon(..) => outline.collect(),
            Marker::Spokes(..) => outline.flat_map(|tip| [tip, centre]).collect(),
        };
        sheet.draw(&PathElement::new(path, self.style(6)))
    }

    /// Draws an upright bar between two heights, with a cap at each.
    pub fn bar(self, sheet: &Sheet, x: i32, ends: [i32; 2]) -> Drawn {
        let cap = 5 * UNIT / 2;
        let capped = |y| [(x, y), (x - cap, y), (x + cap, y), (x, y)];
        sheet.draw(&PathElement::new(ends.map(capped).concat(), self.style(4)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Scheme;

    #[test]
    fn no_two_pens_are_alike_without_their_colours() {
        assert_eq!(PENS[BAND].stroke, Stroke::Band);
        assert!(BAND >= Scheme::ALL.len());
        for (at, pen) in PENS.iter().enumerate() {
            for other in &PENS[..at] {
                assert_ne!(pen.stroke, other.stroke);
                assert_ne!(pen.marker, other.marker);
            }
        }
    }
}
