//! The placement experiment's figures and plots. Scripts depend on their names.

use report::{Axis, Chart, Figure, Mark, Report, Series, Style};

use super::{FLOWS, Trial};
use crate::Fate;
use crate::experiment::mean;

/// The paper's mean delay through the TCAM for each mix, in nanoseconds.
const PUBLISHED_TCAM_DELAYS: [f64; 2] = [175e3, 179e3];

/// Each slice has a trial for each mix.
pub fn report(tcam_only: &[Trial], hybrid: &[Trial]) -> Report {
    let mut report = hybrid[0].report.clone();
    report.run.duration = report.run.elapsed();
    let mut add = |name: &str, figure| drop(report.figures.insert(name.into(), figure));
    let fewest = |trials: &[Trial]| trials.iter().map(Trial::flows).fold(f64::NAN, f64::min);
    let lost = hybrid.iter().chain(tcam_only).map(Trial::lost).sum();
    add(
        "flows_tcam_only",
        Figure::new(fewest(tcam_only), "", "Flows admitted by the TCAM alone").beside(99.0),
    );
    add(
        "flows_hybrid",
        Figure::new(fewest(hybrid), "", "With migration, in the worse mix").beside(138.0),
    );
    add(
        "lost_packets",
        Figure::new(lost, "", "Packets of admitted flows that were lost").beside(0.0),
    );

    let mut modelled = vec!["figures.lost_packets".to_owned()];
    for (nth, (alone, trial)) in tcam_only.iter().zip(hybrid).enumerate() {
        let (mix, key) = (trial.mix, trial.mix.budget);
        let migrated = trial.migrated.iter().flatten().count() as f64;
        let migrated = Figure::new(migrated, "", format!("Flows moved to software, {mix}"));
        add(&format!("migrated_{key}"), if nth == 0 { migrated.beside(44.0) } else { migrated });
        let in_tcam =
            Figure::new(alone.mean_delay(|_| true), "ns", format!("Mean in the TCAM, {mix}"));
        add(&format!("delay_tcam_{key}_ns"), in_tcam.beside(PUBLISHED_TCAM_DELAYS[nth]));
        let in_software = trial.mean_delay(|packet| trial.is_migrated(packet));
        let name = format!("delay_software_{key}_ns");
        add(&name, Figure::new(in_software, "ns", format!("Mean after migration, {mix}")));
        let charts = [per_flow(alone, trial)].into_iter().chain(across_migration(trial));
        for chart in charts {
            modelled.push(format!("charts.{}", chart.name));
            report.charts.push(chart);
        }
        modelled.push(format!("figures.{name}"));
    }
    report.run.modelled.extend(modelled);
    report
}

impl Trial {
    fn flows(&self) -> f64 {
        self.admitted.iter().filter(|&&is_admitted| is_admitted).count() as f64
    }

    fn lost(&self) -> f64 {
        let is_lost =
            |packet: &&Fate| packet.latency.is_none() && self.admitted[packet.flow as usize];
        self.packets.iter().filter(is_lost).count() as f64
    }

    /// Whether a packet was sent after its rule had moved to software.
    fn is_migrated(&self, packet: &Fate) -> bool {
        self.migrated[packet.flow as usize].is_some_and(|when| packet.sent > when)
    }

    /// In nanoseconds.
    fn mean_delay(&self, counts: impl Fn(&Fate) -> bool) -> f64 {
        let counted = self.packets.iter().filter(|packet| counts(packet));
        mean(counted.filter_map(|packet| Some(packet.latency?.as_nanos() as f64)))
    }
}

/// The paper's figures 8 and 12.
fn per_flow(alone: &Trial, hybrid: &Trial) -> Chart {
    let series = |label, trial: &Trial, has_moved: bool| {
        let flows = (0..FLOWS).filter(|&flow| trial.migrated[flow as usize].is_some() == has_moved);
        let point =
            |flow| [f64::from(flow + 1), trial.mean_delay(|packet| packet.flow == flow) / 1e3];
        Series::new(label, Style::Dots, flows.map(point))
    };
    Chart {
        name: format!("flow_delay_{}", hybrid.mix.budget),
        title: format!("Mean delay of each flow, {} packets/s", hybrid.mix),
        x: Axis::linear("flow, in the order of their starts"),
        y: Axis::logarithmic("delay in µs"),
        series: vec![
            series("TCAM alone", alone, false),
            series("with migration: stayed", hybrid, false),
            series("with migration: moved", hybrid, true),
        ],
        marks: Vec::new(),
        note: "Delays run from generator to sink. A flow whose rule was refused has no dot.".into(),
    }
}

/// The paper's figures 10 and 13, for the first flow that moved.
fn across_migration(trial: &Trial) -> Option<Chart> {
    let (moved, flow) =
        (0..FLOWS).filter_map(|flow| Some((trial.migrated[flow as usize]?, flow))).min()?;
    let packets = || trial.packets.iter().filter(|packet| packet.flow == flow);
    let start = packets().next()?.sent;
    let series = |label, has_moved: bool| {
        let point = |packet: &Fate| {
            Some([(packet.sent - start).as_secs_f64(), packet.latency?.as_secs_f64() * 1e6])
        };
        let chosen = packets().filter(|packet| trial.is_migrated(packet) == has_moved);
        Series::new(label, Style::Dots, chosen.filter_map(point))
    };
    Some(Chart {
        name: format!("migration_{}", trial.mix.budget),
        title: format!("One flow of {} packets/s across its migration", trial.mix.rate(flow)),
        x: Axis::linear("seconds since its first packet"),
        y: Axis::logarithmic("delay in µs"),
        series: vec![series("in the TCAM", false), series("in software", true)],
        marks: vec![Mark { x: (moved - start).as_secs_f64(), label: "demoted".into() }],
        note: "The delay in software grows as further flows join the queue.".into(),
    })
}
