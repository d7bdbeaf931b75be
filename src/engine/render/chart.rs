//! Small SVG charts. They are drawn here so that a report needs no script to be read or printed.

use maud::{Markup, html};
use oktacast_science::{
    methods::Method,
    verification::{Report, ScoredMethod},
};

/// The styles `s0` to `s6` pair a colour with a marker, so that colour is never the only cue.
const SERIES_STYLES: usize = 7;
const MARKERS: [&str; SERIES_STYLES] = [
    "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "m-2.7-2.7h5.4v5.4h-5.4z",
    "m0-3.6l3.6 6.4h-7.2z",
    "m0-3.8l3.8 3.8l-3.8 3.8l-3.8-3.8z",
    "m0 3.6l3.6-6.4h-7.2z",
    "m-3.6 0l6.4-3.6v7.2z",
    "m3.6 0l-6.4-3.6v7.2z",
];

pub struct Point {
    pub x: f64,
    pub y: f64,
    pub band: Option<[f64; 2]>,
}

pub struct Series {
    pub name: String,
    /// From [`style_of`].
    pub style: usize,
    pub points: Vec<Point>,
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub x_label: &'a str,
    pub y_label: &'a str,
    pub series: &'a [Series],
    /// Both axes run from 0 to 1, with the diagonal drawn in. Otherwise x is a lead time.
    pub unit_square: bool,
}

/// `raw` and `auto` look the same in every report, and the others take the remaining styles in turn.
pub fn style_of(report: &Report, method: &ScoredMethod) -> usize {
    let fixed = [Method::Raw, Method::Auto].map(ScoredMethod::from);
    let others = report.methods.iter().filter(|listed| !fixed.contains(listed));
    fixed.iter().chain(others).position(|listed| listed == method).unwrap_or(0)
}

fn style_class(style: usize) -> String {
    format!("s{}{}", style % SERIES_STYLES, if style >= SERIES_STYLES { " dashed" } else { "" })
}

/// A method's name after a sample of its line.
pub fn key(name: &str, style: usize) -> Markup {
    html! {
        span.key {
            svg viewBox="0 0 24 10" aria-hidden="true" class=(style_class(style)) {
                path.line d="M0 5h24" {}
                path.marker d={ "M12 5" (MARKERS[style % SERIES_STYLES]) } {}
            }
            (name)
        }
    }
}

struct Axis {
    domain: [f64; 2],
    range: [f64; 2],
    step: f64,
}

impl Axis {
    /// About five round steps that span the values.
    fn around(values: impl Iterator<Item = f64>, range: [f64; 2], steps: &[f64]) -> Self {
        let (low, high) =
            values.fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(v), high.max(v)));
        let (low, high) =
            if high - low > 1e-9 { (low, high) } else { (low.min(1e9) - 1.0, low.min(1e9) + 1.0) };
        let rough = (high - low) / 6.0;
        let magnitude = 10f64.powf(rough.log10().floor());
        let decimal = [1.0, 2.0, 5.0, 10.0].map(|multiple| multiple * magnitude);
        let step =
            steps.iter().chain(&decimal).copied().find(|&step| step >= rough).unwrap_or(rough);
        Self {
            domain: [(low / step + 1e-9).floor() * step, (high / step - 1e-9).ceil() * step],
            range,
            step,
        }
    }

    fn place(&self, value: f64) -> f64 {
        let share = (value - self.domain[0]) / (self.domain[1] - self.domain[0]);
        (10.0 * (self.range[0] + share * (self.range[1] - self.range[0]))).round() / 10.0
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10()).ceil().max(0.0) as usize;
        let [first, last] = self.domain.map(|end| (end / self.step).round() as i64);
        (first..=last).map(move |tick| {
            let value = tick as f64 * self.step;
            (self.place(value), format!("{value:.decimals$}").replace('-', "−"))
        })
    }
}

impl Chart<'_> {
    pub fn draw(&self) -> Markup {
        const LEAD_STEPS: [f64; 8] = [1.0, 3.0, 6.0, 12.0, 24.0, 48.0, 120.0, 240.0];
        let (left, right, top, bottom) =
            (56.0, 388.0, 10.0, if self.unit_square { 300.0 } else { 240.0 });
        let points = || self.series.iter().flat_map(|series| &series.points);
        let (x, y) = if self.unit_square {
            let unit = |range| Axis { domain: [0.0, 1.0], range, step: 0.2 };
            (unit([left, right]), unit([bottom, top]))
        } else {
            let heights = points()
                .flat_map(|point| point.band.unwrap_or([point.y; 2]).into_iter().chain([point.y]));
            (
                Axis::around(points().map(|point| point.x), [left, right], &LEAD_STEPS),
                Axis::around(heights, [bottom, top], &[]),
            )
        };
        let at = |across: f64, up: f64| format!("{} {}", x.place(across), y.place(up));
        let band = |series: &Series| {
            let edge = |side: usize| {
                series.points.iter().filter_map(move |p| Some(at(p.x, p.band?[side])))
            };
            edge(0).chain(edge(1).rev()).collect::<Vec<_>>().join(" ")
        };
        html! {
            figure {
                figcaption { (self.title) }
                svg.chart viewBox={ "0 0 400 " (bottom + 42.0) } role="img" aria-label=(self.title) {
                    @for (place, label) in y.ticks() {
                        path class=(if label == "0" { "axis" } else { "grid" }) d={ "M" (left) " " (place) "H" (right) } {}
                        text x=(left - 6.0) y=(place + 4.0) text-anchor="end" { (label) }
                    }
                    @for (place, label) in x.ticks() {
                        path.axis d={ "M" (place) " " (bottom) "v4" } {}
                        text x=(place) y=(bottom + 18.0) text-anchor="middle" { (label) }
                    }
                    path.axis d={ "M" (left) " " (bottom) "H" (right) } {}
                    @if self.unit_square { path.ideal d={ "M" (at(0.0, 0.0)) "L" (at(1.0, 1.0)) } {} }
                    text.label x=((left + right) / 2.0) y=(bottom + 37.0) text-anchor="middle" { (self.x_label) }
                    text.label transform={ "translate(13 " ((top + bottom) / 2.0) ") rotate(-90)" } text-anchor="middle" { (self.y_label) }
                    @for series in self.series {
                        g class=(style_class(series.style)) {
                            polygon.band points=(band(series)) {}
                            polyline.line points=(series.points.iter().map(|p| at(p.x, p.y)).collect::<Vec<_>>().join(" ")) {}
                            @for point in series.points.iter().step_by(series.points.len().div_ceil(24).max(1)) {
                                path.marker d={ "M" (at(point.x, point.y)) (MARKERS[series.style % SERIES_STYLES]) } {
                                    title { (series.name) ": " (format!("{:.4} at {:.2}", point.y, point.x).trim_end_matches(".00")) }
                                }
                            }
                        }
                    }
                }
                p.legend { @for series in self.series { (key(&series.name, series.style)) } }
            }
        }
    }
}

/// A PIT histogram as relative frequency, from 0 to `ceiling`, with a line at 1 for "flat".
pub fn histogram(counts: &[u64], ceiling: f64, style: usize, label: &str) -> Markup {
    let (total, bins) = (counts.iter().sum::<u64>().max(1) as f64, counts.len() as f64);
    let height = |density: f64| (600.0 * density / ceiling).round() / 10.0;
    html! {
        svg.chart viewBox="0 0 122 80" role="img" aria-label={ "PIT histogram, " (label) } {
            g class=(style_class(style)) {
                @for (bin, &cases) in counts.iter().enumerate() {
                    @let density = cases as f64 * bins / total;
                    rect.marker x=(16.0 + 100.0 * bin as f64 / bins) width=(100.0 / bins - 1.0) y=(format!("{:.1}", 66.0 - height(density))) height=(height(density)) {
                        title { (cases) " cases, " (format!("{density:.2}")) " times the flat share" }
                    }
                }
            }
            path.ideal d={ "M16 " (66.0 - height(1.0)) "h100" } {}
            @for density in [1.0, ceiling] { text.small x="12" y=(69.0 - height(density)) text-anchor="end" { (density) } }
            @for (x, value) in [(16, "0"), (66, "PIT"), (115, "1")] { text.small x=(x) y="77" text-anchor="middle" { (value) } }
        }
    }
}
