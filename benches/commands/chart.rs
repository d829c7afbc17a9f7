//! Size against packing speed as an SVG: a panel for each folder, a line for each tool's levels.

use crate::Results;
use crate::tools::{Job, Tool};

const PANEL: [f64; 2] = [310.0, 300.0];
/// The plot's left, top, right and bottom within a panel.
const PLOT: [f64; 4] = [48.0, 56.0, 296.0, 258.0];
/// The family, its legend, its colour, and which side its labels are on.
const FAMILIES: [(&str, &str, &str, f64); 2] =
    [("hfa", "hfa -l N", "#0b6bcb", 1.0), ("zstd", "tar | zstd -N -T0", "#c2570c", -1.0)];

struct Point<'a> {
    family: &'a str,
    level: u8,
    /// The logarithm of megabytes a second.
    speed: f64,
    percent: f64,
}

fn text([x, y]: [f64; 2], anchor: &str, fill: &str, words: impl std::fmt::Display) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\" fill=\"{fill}\">{words}</text>\n"
    )
}

fn line(points: &[[f64; 2]], stroke: &str, width: f64) -> String {
    let points: Vec<String> = points.iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
    format!(
        "<polyline points=\"{}\" fill=\"none\" stroke=\"{stroke}\" stroke-width=\"{width}\"/>\n",
        points.join(" ")
    )
}

fn panel(tools: &[Tool], results: &Results) -> String {
    let point = |(tool, figures): (_, &crate::Figures)| {
        let (family, level) = Tool::level(tool)?;
        let speed = (results.size as f64 / 1e6 / figures.time(Job::Pack)?).log10();
        Some(Point {
            family,
            level,
            speed,
            percent: 100.0 * figures.size as f64 / results.size as f64,
        })
    };
    let mut points: Vec<Point<'_>> = tools.iter().zip(&results.tools).filter_map(point).collect();
    points.sort_by_key(|point| point.level);
    let span = |value: fn(&Point<'_>) -> f64, margin: f64| {
        let values = || points.iter().map(value);
        [values().fold(f64::MAX, f64::min) - margin, values().fold(f64::MIN, f64::max) + margin]
    };
    let (speeds, percents) = (span(|it| it.speed, 0.2), span(|it| it.percent, 0.8));
    let [left, top, right, bottom] = PLOT;
    let x = |speed: f64| left + (right - left) * (speed - speeds[0]) / (speeds[1] - speeds[0]);
    let y = |percent: f64| {
        bottom + (top - bottom) * (percent - percents[0]) / (percents[1] - percents[0])
    };

    let title = results.folder.replace('&', "&amp;").replace('<', "&lt;");
    let mut svg = text([(left + right) / 2.0, top - 8.0], "middle", "#111", title);
    svg += &text([(left + right) / 2.0, bottom + 32.0], "middle", "#555", "packing speed, MB/s");
    for power in speeds[0].ceil() as i32..=speeds[1].floor() as i32 {
        let x = x(power.into());
        svg += &line(&[[x, top], [x, bottom]], "#e2e2e2", 1.0);
        svg += &text([x, bottom + 15.0], "middle", "#555", 10f64.powi(power));
    }
    let step = ((percents[1] - percents[0]) / 6.0).ceil().max(1.0) as usize;
    for percent in (percents[0].ceil() as i32..=percents[1].floor() as i32).step_by(step) {
        let y = y(percent.into());
        svg += &line(&[[left, y], [right, y]], "#e2e2e2", 1.0);
        svg += &text([left - 5.0, y + 4.0], "end", "#555", format!("{percent}%"));
    }
    for (family, _, color, side) in FAMILIES {
        let members = || points.iter().filter(|point| point.family == family);
        let places: Vec<[f64; 2]> = members().map(|it| [x(it.speed), y(it.percent)]).collect();
        svg += &line(&places, color, 1.8);
        for (point, &[x, y]) in members().zip(&places) {
            svg += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"3\" fill=\"{color}\"/>\n");
            svg += &text([x + 8.0 * side, y + 4.0 + 8.0 * side], "middle", color, point.level);
        }
    }
    svg
}

pub fn draw(tools: &[Tool], all: &[Results]) -> String {
    let (width, height) = (PANEL[0] * all.len().max(2) as f64, PANEL[1]);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" width=\"{width}\" \
         font-family=\"sans-serif\" font-size=\"11\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n"
    );
    svg += &text(
        [12.0, 20.0],
        "start",
        "#111",
        "Archive size against speed: lower and further right is better",
    );
    for (index, (_, legend, color, _)) in FAMILIES.into_iter().enumerate() {
        let x = width - 230.0 + 90.0 * index as f64;
        svg += &line(&[[x, 16.0], [x + 18.0, 16.0]], color, 2.5);
        svg += &text([x + 23.0, 20.0], "start", color, legend);
    }
    for (index, results) in all.iter().enumerate() {
        svg += &format!(
            "<g transform=\"translate({})\">\n{}</g>\n",
            PANEL[0] * index as f64,
            panel(tools, results)
        );
    }
    svg + "</svg>\n"
}
