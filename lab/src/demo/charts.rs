//! The demo's plots: the rate and the TCAM's share over time, as migration begins and the traffic shifts.

use report::{Axis, Chart, Mark, Series, Style};

use super::speed::{FILTERS, Interval, SKEW, Speed};

pub fn all(speed: &Speed) -> Vec<Chart> {
    let note = format!(
        "One lcore forwards as fast as it can by {FILTERS} filters, of which {} get {:.0}% of the packets.",
        SKEW.filters,
        100.0 * SKEW.share
    );
    let rate = Chart {
        name: "migration_rate".into(),
        title: "Forwarding rate without and with migration".into(),
        note,
        ..over_time(speed, "Million packets per second", |interval| interval.pps() / 1e6)
    };
    let share = Chart {
        name: "migration_share".into(),
        title: "The TCAM's share of those packets".into(),
        ..over_time(speed, "Per cent of the packets", |interval| 100.0 * interval.tcam_share())
    };
    vec![rate, share]
}

/// A line for each phase, one after the other.
fn over_time(speed: &Speed, label: &str, value: impl Fn(Interval) -> f64) -> Chart {
    let mut chart =
        Chart { x: Axis::linear("Seconds"), y: Axis::linear(label), ..Chart::default() };
    let mut seconds = 0.0;
    for (phase, label, event) in [
        (&speed.pinned, "Migration off", None),
        (&speed.migrating, "Migration on", Some("Migration begins")),
        (&speed.shifted, "Other busy rules", Some("The traffic shifts")),
    ] {
        chart.marks.extend(event.map(|event| Mark { x: seconds, label: event.into() }));
        let mut points = Vec::new();
        for &interval in &phase.0 {
            seconds += interval.length.as_secs_f64();
            points.push([seconds, value(interval)]);
        }
        chart.series.push(Series::new(label, Style::Line, points));
    }
    chart
}
