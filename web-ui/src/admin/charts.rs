//! Live charts of the server's own measurements.

use gpir_shared::wire::Protocol;
use gpir_shared::wire::admin::Sample;
use leptos::prelude::*;

use super::Link;
use crate::{format, plot};

/// A line's name, and its value in one second if it has one.
type Series = (&'static str, fn(&Sample) -> Option<f64>);

#[derive(Clone, Copy)]
struct Chart {
    id: &'static str,
    title: &'static str,
    write: fn(f64) -> String,
    series: &'static [Series],
}

const EXPAND: Series = ("ExpandQuery", |sample| Some(sample.batches?.expand_ms));
const ROWSEL: Series = ("RowSel", |sample| Some(sample.batches?.rowsel_ms));
const COLTOR: Series = ("ColTor", |sample| Some(sample.batches?.coltor_ms));
// The server counts one-shot's product as RowSel.
const ONE_SHOT_PHASES: &[Series] = &[("product", ROWSEL.1)];
const MIXED_PHASES: &[Series] = &[EXPAND, ("RowSel, product", ROWSEL.1), COLTOR];

static CHARTS: [Chart; 5] = [
    Chart {
        id: "throughput",
        title: "Queries per second",
        write: format::decimal,
        series: &[("answered", |sample| Some(sample.queries as f64))],
    },
    Chart {
        id: "latency",
        title: "Latency, from queue to answer",
        write: format::time,
        series: &[
            ("p50", |sample| Some(sample.batches?.p50_ms)),
            ("p95", |sample| Some(sample.batches?.p95_ms)),
            ("p99", |sample| Some(sample.batches?.p99_ms)),
        ],
    },
    Chart {
        id: "phases",
        title: "Time per query in each phase",
        write: format::time,
        series: &[EXPAND, ROWSEL, COLTOR],
    },
    Chart {
        id: "batches",
        title: "Batch size",
        write: format::decimal,
        series: &[("mean", |sample| Some(sample.batches?.mean_size))],
    },
    Chart {
        id: "queue",
        title: "Queue depth",
        write: format::decimal,
        series: &[("most waiting", |sample| Some(sample.queue_depth as f64))],
    },
];

pub(super) fn all(link: Link) -> impl IntoView {
    let history = link.part(|status| status.history.clone());
    let (onion, one_shot) = (link.offers(Protocol::Onion), link.offers(Protocol::OneShot));
    let card = |chart: &'static Chart| {
        let shown = move || match (chart.id, onion.get(), one_shot.get()) {
            ("phases", true, true) => Chart { series: MIXED_PHASES, ..*chart },
            ("phases", false, true) => Chart { series: ONE_SHOT_PHASES, ..*chart },
            _ => *chart,
        };
        view! {
            <section class="card" id=chart.id>
                <h3>{chart.title}</h3>
                {move || shown().legend(&history.read())}
                {move || shown().plot(&history.read())}
            </section>
        }
    };
    CHARTS.iter().map(card).collect_view()
}

impl Chart {
    /// Each line's name and latest value.
    fn legend(&self, history: &[Sample]) -> AnyView {
        let entries = self.series.iter().enumerate().map(|(number, &(name, value))| {
            let latest = history.iter().rev().find_map(value).map_or("–".into(), self.write);
            view! { <div class=format!("series-{number}")><dt>{name}</dt><dd>{latest}</dd></div> }
        });
        view! { <dl class="legend">{entries.collect_view()}</dl> }.into_any()
    }

    fn plot(&self, history: &[Sample]) -> AnyView {
        let now = history.last().map_or(0, |sample| sample.second);
        let values = self.series.iter().flat_map(|&(_, value)| history.iter().filter_map(value));
        let peak = values.fold(0.0, f64::max);
        let top = plot::ceiling(peak);
        let lines = self.series.iter().enumerate().map(|(number, (_, value))| {
            let point = |sample: &Sample| Some((now.checked_sub(sample.second)?, value(sample)?));
            let path = plot::path(history.iter().filter_map(point), top);
            view! { <path class=format!("series-{number}") d=path /> }
        });
        let ticks = [top, top / 2.0, 0.0].map(|tick| view! { <span>{(self.write)(tick)}</span> });
        let summary = format!("The peak of the last two minutes is {}.", (self.write)(peak));
        let width = plot::SECONDS;
        view! {
            <div class="plot" role="img" aria-label=summary>
                <div class="values">{ticks.collect_view()}</div>
                <svg viewBox=format!("0 0 {width} 100") preserveAspectRatio="none">
                    <path class="rules" d=format!("M0 0h{width}M0 50h{width}M0 100h{width}") />
                    {lines.collect_view()}
                </svg>
                <div class="times"><span>"2 min ago"</span><span>"1 min"</span><span>"now"</span></div>
            </div>
        }
        .into_any()
    }
}
