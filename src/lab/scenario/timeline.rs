//! A scenario's events as a picture, with a row for each service.

use std::collections::BTreeMap;

use super::record::{Event, Happening, Record};
use super::step::Ending;
use crate::adversary::NodeMode;
use crate::base::{NodeId, Position, Role};
use crate::report::outcome::Outcome;
use crate::report::page::drawing::escape;

/// The room for the rows' names, and for the steps' numbers and times above them.
const LEFT: f64 = 62.0;
const TOP: f64 = 74.0;
/// The width that the times of all puts and gets share.
const BUSY_WIDTH: f64 = 620.0;
/// The width of a stretch of time in which no put or get is under way.
const STRETCH_WIDTH: f64 = 34.0;
/// The least and the most width of the stretch with which a put or a get begins.
const TRANSFER_WIDTHS: [f64; 2] = [64.0, 320.0];
/// The most rows of the client's, for puts and gets that overlap.
const MAX_LANES: usize = 8;
/// The width of a step that takes no time.
const INSTANT_WIDTH: f64 = 18.0;
/// The height of a row with a name. Rows are thinner where they would not fit into `NODES_HEIGHT`.
const ROW_HEIGHT: f64 = 18.0;
const NODES_HEIGHT: f64 = 1400.0;

/// A step's start or its end.
#[derive(Clone, Copy, Default)]
struct Mark {
    time: f64,
    x: f64,
    /// Whether a put or a get is under way from here to the next.
    is_busy: bool,
}

/// Where each time lies. It runs evenly between two marks, and a wait of an hour is as narrow as
/// one of a second, or no put would be seen.
struct Axis(Vec<Mark>);

impl Axis {
    fn of(record: &Record) -> Self {
        let mut marks = vec![Mark::default(); 2 * record.steps.len()];
        let mut is_start = vec![false; marks.len()];
        for step in &record.steps {
            let [first, last] = step.marks;
            marks[first].time = step.start;
            marks[last].time = step.start + step.seconds;
            is_start[first] = true;
            if step.findings.commitment.is_some() {
                marks[first..last]
                    .iter_mut()
                    .for_each(|it| it.is_busy = true);
            }
        }
        let lengths = Vec::from_iter(marks.windows(2).map(|pair| pair[1].time - pair[0].time));
        let busy = marks.iter().zip(&lengths).filter(|(mark, _)| mark.is_busy);
        let busy_seconds: f64 = busy.map(|(_, length)| length).sum();
        let mut x = LEFT;
        for (place, mark) in marks.iter_mut().enumerate() {
            mark.x = x;
            let length = lengths.get(place).copied().unwrap_or(0.0);
            let share = match mark.is_busy {
                true => BUSY_WIDTH * length / busy_seconds.max(f64::MIN_POSITIVE),
                false => 0.0,
            };
            x += match (is_start[place], length >= 1e-3) {
                (true, _) if mark.is_busy => share.clamp(TRANSFER_WIDTHS[0], TRANSFER_WIDTHS[1]),
                (_, true) => share.clamp(STRETCH_WIDTH, TRANSFER_WIDTHS[1]),
                (true, false) => INSTANT_WIDTH,
                (false, false) => 0.0,
            };
        }
        Self(marks)
    }

    /// The first and the last place of `time` within a step, which differ if several marks have it.
    fn place(&self, time: f64, [first, last]: [usize; 2]) -> [f64; 2] {
        let marks = &self.0[first..=last];
        let earlier = marks.partition_point(|mark| mark.time < time - 1e-7);
        let not_later = marks.partition_point(|mark| mark.time <= time + 1e-7);
        if earlier < not_later {
            return [marks[earlier].x, marks[not_later - 1].x];
        }
        let before = marks[earlier.saturating_sub(1)];
        let Some(after) = marks.get(earlier).filter(|_| earlier > 0) else {
            return [before.x; 2];
        };
        let part = (time - before.time) / (after.time - before.time);
        [before.x + part * (after.x - before.x); 2]
    }
}

struct Picture<'a> {
    record: &'a Record,
    axis: Axis,
    /// Each step's row among the client's.
    lanes: Vec<usize>,
    client_height: f64,
    node_height: f64,
    right: f64,
    svg: String,
}

/// For each put and get, the first row that is free when it starts, or else the last.
fn lanes(record: &Record) -> Vec<usize> {
    let mut transfers = Vec::from_iter(&record.steps);
    transfers.retain(|step| step.findings.commitment.is_some());
    transfers.sort_by_key(|step| step.marks);
    let mut lanes = vec![0; record.steps.len()];
    let mut free_from = [0; MAX_LANES];
    for step in transfers {
        let [first, last] = step.marks;
        let free = free_from.iter().position(|&mark| mark <= first);
        let lane = free.unwrap_or(MAX_LANES - 1);
        free_from[lane] = last.max(free_from[lane]);
        lanes[step.step - 1] = lane;
    }
    lanes
}

/// The picture, with its key.
pub(super) fn draw(record: &Record) -> String {
    let nodes = record
        .plans
        .iter()
        .map(|plan| plan.nodes)
        .max()
        .unwrap_or(1);
    let axis = Axis::of(record);
    let lanes = lanes(record);
    let mut picture = Picture {
        record,
        client_height: (lanes.iter().max().unwrap_or(&0) + 1) as f64 * ROW_HEIGHT,
        lanes,
        node_height: (NODES_HEIGHT / nodes as f64).clamp(2.0, ROW_HEIGHT),
        right: axis.0.last().map_or(LEFT, |mark| mark.x) + STRETCH_WIDTH,
        axis,
        svg: String::new(),
    };
    let (bottom, _) = picture.row(Role::Node(NodeId::at(nodes)));
    picture.conditions();
    picture.names(nodes);
    picture.steps(bottom);
    for event in &record.events {
        picture.call(event);
    }
    format!(
        "<svg class=\"timeline\" role=\"img\" aria-label=\"what each service did, and when\" \
         width=\"{:.0}\" height=\"{:.0}\">{HATCHING}{}</svg>{KEY}",
        picture.right + 1.0,
        bottom + 1.0,
        picture.svg
    )
}

const HATCHING: &str = "<pattern id=\"hatch\" width=\"6\" height=\"6\" \
    patternUnits=\"userSpaceOnUse\" patternTransform=\"rotate(45)\"><rect width=\"2\" height=\"6\"/>\
    </pattern>";
const KEY: &str = "<p class=\"legend\"><span><i class=\"voted\"></i>voted</span> \
    <span><i class=\"served\"></i>served</span> \
    <span><i class=\"spare\"></i>others served enough first</span> \
    <span><i class=\"silent\"></i>was asked, and gave nothing; a put or a get that came to nothing</span> \
    <span><i class=\"caught\">×</i>caught serving bad data</span> \
    <span><i>◆</i>committed</span> <span><i>✕</i>convicted</span> \
    <span><i>▲</i>an epoch moved on; this number changed hands</span> \
    <span><i class=\"malicious\"></i>malicious</span> \
    <span><i class=\"gone\"></i>cut off or down</span> \
    <span><i class=\"slowed\"></i>on a changed link</span></p>";

/// Which of a service's three conditions an event sets, and the class of its band unless that
/// condition is sound again.
fn condition(event: Happening) -> Option<(usize, Option<&'static str>)> {
    match event {
        Happening::Mode(mode) => Some((0, (mode != NodeMode::Honest).then_some("malicious"))),
        Happening::Link(link) if link.cut => Some((1, Some("gone"))),
        Happening::Link(link) => Some((1, (!link.is_healed()).then_some("slowed"))),
        Happening::Down => Some((2, Some("gone"))),
        Happening::Up => Some((2, None)),
        _ => None,
    }
}

/// The class of a put's or a get's own bar.
fn class_of(outcome: Ending) -> &'static str {
    match outcome {
        Ending::Came(Outcome::Committed) => "voted",
        Ending::Came(Outcome::Retrieved) => "served",
        Ending::Came(Outcome::IncorrectCoding | Outcome::Equivocated) => "caught",
        _ => "silent",
    }
}

impl Picture<'_> {
    /// A row's top, and its height.
    fn row(&self, service: Role) -> (f64, f64) {
        let chain_top = TOP + self.client_height;
        let nodes_top = chain_top + ROW_HEIGHT;
        match service {
            Role::Gateway => (TOP, self.client_height),
            Role::Chain => (chain_top, ROW_HEIGHT),
            Role::Node(node) => {
                let height = self.node_height;
                (nodes_top + node.position() as f64 * height, height)
            }
        }
    }

    fn places(&self, time: f64, event: &Event) -> [f64; 2] {
        let marks = self.record.steps[event.step - 1].marks;
        self.axis.place(time, marks)
    }

    fn text(&mut self, class: &str, x: f64, y: f64, text: &str) {
        let text = escape(text);
        self.svg += &format!("<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{text}</text>");
    }

    /// A box in an event's row, `inset` by that part of its height, with `label` or its first part if
    /// that fits.
    fn bar(&mut self, class: &str, [from, to]: [f64; 2], inset: f64, event: &Event, label: &str) {
        let (top, height) = match event.event {
            Happening::Put | Happening::Get => {
                let lane = self.lanes[event.step - 1];
                (TOP + lane as f64 * ROW_HEIGHT, ROW_HEIGHT)
            }
            _ => self.row(event.service),
        };
        let width = (to - from).max(2.0);
        let tooltip = format!(
            "step {}, {:.3} s: {} {} {}",
            event.step, event.time, event.service, event.event, event.detail
        );
        self.svg += &format!(
            "<rect class=\"{class}\" x=\"{from:.1}\" y=\"{:.1}\" width=\"{width:.1}\" \
             height=\"{:.1}\"><title>{}</title></rect>",
            top + height * inset,
            height * (1.0 - 2.0 * inset),
            escape(tooltip.trim_end())
        );
        let fits = |text: &&str| text.chars().count() as f64 * 6.0 <= width;
        let short = label.split([':', ',']).next().filter(fits);
        let fitting = Some(label).filter(fits).or(short).unwrap_or_default();
        if height >= ROW_HEIGHT && !fitting.is_empty() {
            self.text(&format!("on-{class}"), from + 2.0, top + 12.5, fitting);
        }
    }

    fn names(&mut self, nodes: usize) {
        let every = (ROW_HEIGHT / self.node_height).ceil() as usize;
        for service in Role::all(nodes) {
            if matches!(service, Role::Node(node) if node.position() % every != 0) {
                continue;
            }
            let (top, _) = self.row(service);
            self.text("name", LEFT - 6.0, top + 12.5, &service.to_string());
            self.svg += &format!(
                "<path class=\"rule\" d=\"M{LEFT} {top:.1}H{:.1}\"/>",
                self.right
            );
        }
    }

    fn steps(&mut self, bottom: f64) {
        self.text("name", LEFT - 6.0, TOP - 6.0, "step");
        self.text("name", LEFT - 6.0, TOP - 26.0, "starts at");
        for step in &self.record.steps {
            let x = self.axis.0[step.marks[0]].x;
            let class = if step.passed {
                "number"
            } else {
                "number missed"
            };
            self.text(class, x + 2.0, TOP - 6.0, &step.step.to_string());
            self.svg += &format!(
                "<path class=\"rule\" d=\"M{x:.1} {}V{bottom:.1}\"/>\
                 <text class=\"time\" transform=\"translate({:.1} {}) rotate(-60)\">{:.2} s</text>",
                TOP - 18.0,
                x + 8.0,
                TOP - 20.0,
                step.start
            );
        }
    }

    /// A band for each stretch in which a service was malicious, cut off, slowed or down.
    fn conditions(&mut self) {
        let mut open: BTreeMap<(usize, Role), (f64, &str, &Event)> = BTreeMap::new();
        let mut bands = Vec::new();
        for event in &self.record.events {
            if matches!(event.event, Happening::Seated) {
                // The conditions were those of the member that had this number before.
                let [x, _] = self.places(event.time, event);
                let ended = open.extract_if(.., |&(_, service), _| service == event.service);
                bands.extend(ended.map(|((kind, _), band)| (kind, band, x)));
            }
            let Some((kind, class)) = condition(event.event) else {
                continue;
            };
            let [x, _] = self.places(event.time, event);
            if let Some(band) = open.remove(&(kind, event.service)) {
                bands.push((kind, band, x));
            }
            if let Some(class) = class {
                open.insert((kind, event.service), (x, class, event));
            }
        }
        bands.extend(
            open.into_iter()
                .map(|((kind, _), band)| (kind, band, self.right)),
        );
        bands.sort_by_key(|&(kind, ..)| kind);
        for (_, (from, class, event), to) in bands {
            let label = match event.event {
                Happening::Down if event.detail.is_empty() => "down",
                Happening::Down => "wiped",
                _ => &event.detail,
            };
            self.bar(class, [from, to], 0.03, event, label);
        }
    }

    fn call(&mut self, event: &Event) {
        let [from, _] = self.places(event.time, event);
        let [_, to] = self.places(event.time + event.seconds, event);
        let (top, _) = self.row(event.service);
        let outcome = self.record.steps[event.step - 1].outcome;
        let (class, label) = match event.event {
            Happening::Committed => return self.text("sign", to, top + 13.5, "◆"),
            Happening::Epoch | Happening::Seated => return self.text("sign", to, top + 13.5, "▲"),
            Happening::Convicted => return self.text("sign", to, top + 13.5, "✕"),
            Happening::Put | Happening::Get => {
                let label = format!("{} {}", event.event, event.detail);
                (class_of(outcome), label)
            }
            Happening::Spare => ("spare", String::new()),
            Happening::Voted => ("voted", String::new()),
            Happening::Served => ("served", String::new()),
            Happening::Caught => ("caught", "×".into()),
            Happening::NoVote | Happening::Silent => ("silent", String::new()),
            Happening::Mode(_) | Happening::Link(_) | Happening::Down | Happening::Up => return,
        };
        let inset = if label.is_empty() { 0.3 } else { 0.1 };
        self.bar(class, [from, to - 1.0], inset, event, &label);
    }
}
