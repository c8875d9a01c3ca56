//! Time per query against batch and size, as SVG.

use std::error::Error;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

type Points<'a> = &'a [(f64, f64)];

const ONE_SHOT: RGBColor = RGBColor(0, 114, 178);
const ONION: RGBColor = RGBColor(0, 158, 115);
const PEER: RGBColor = RGBColor(213, 94, 0);

struct Panel<'a> {
    title: &'a str,
    x_name: &'a str,
    x_ticks: Vec<f64>,
    y_ticks: Vec<f64>,
    lines: Vec<(&'a str, RGBColor, Points<'a>)>,
}

/// Each panel has a line for one-shot and one for OnionPIRv2. `peer` is `ipir-sp`'s time at 1 GiB.
pub(super) fn draw(
    path: &Path,
    by_batch: &[Vec<(f64, f64)>; 2],
    by_size: &[Vec<(f64, f64)>; 2],
    peer: f64,
) -> Result<(), Box<dyn Error>> {
    let sheet = SVGBackend::new(path, (900, 360)).into_drawing_area();
    sheet.fill(&WHITE)?;
    let (left, right) = sheet.split_horizontally(450);
    let peer = [(1.0, peer)];
    Panel {
        title: "1 GiB, one thread",
        x_name: "queries in a batch",
        x_ticks: (0..=6).map(|bits| f64::from(1 << bits)).collect(),
        y_ticks: vec![10.0, 20.0, 50.0, 100.0, 200.0, 300.0],
        lines: vec![
            ("one-shot", ONE_SHOT, &by_batch[0]),
            ("OnionPIRv2", ONION, &by_batch[1]),
            ("ipir-sp", PEER, &peer),
        ],
    }
    .draw(&left)?;
    Panel {
        title: "One query, one thread",
        x_name: "database, MiB",
        x_ticks: by_size[0].iter().map(|point| point.0).collect(),
        y_ticks: vec![10.0, 20.0, 50.0, 100.0, 200.0, 300.0],
        lines: vec![("one-shot", ONE_SHOT, &by_size[0]), ("OnionPIRv2", ONION, &by_size[1])],
    }
    .draw(&right)?;
    Ok(sheet.present()?)
}

impl Panel<'_> {
    fn draw(self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> Result<(), Box<dyn Error>> {
        let axis = |ticks: Vec<f64>| {
            (ticks[0] / 1.3..ticks[ticks.len() - 1] * 1.15).log_scale().with_key_points(ticks)
        };
        let (font, whole) = (("sans-serif", 16), |x: &f64| format!("{x:.0}"));
        let mut builder = ChartBuilder::on(area);
        builder.caption(self.title, ("sans-serif", 20)).margin(12);
        builder.x_label_area_size(44).y_label_area_size(60);
        let mut chart = builder.build_cartesian_2d(axis(self.x_ticks), axis(self.y_ticks))?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.x_name).y_desc("ms per query").label_style(font);
        mesh.x_label_formatter(&whole).y_label_formatter(&whole).draw()?;
        for (name, colour, points) in self.lines {
            let style = colour.filled().stroke_width(2);
            let line = LineSeries::new(points.iter().copied(), style).point_size(4);
            let mark = move |(x, y)| Circle::new((x + 10, y), 4, style);
            chart.draw_series(line)?.label(name).legend(mark);
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::LowerRight).background_style(WHITE);
        Ok(legend.label_font(font).draw()?)
    }
}
