//! The multipath paper's experiment: Linux's TCP over a backbone, in real time.

mod backbone;
mod transfers;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Context, ensure};
use controller::{Counters, Mode, Options, Policy};
use datapath::BitRate;
use fabric::topology::Shape;
use fabric::{Control, Fabric, Hosts, Namespace, Setup, Topology};
use flow::TableId;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Exp, Pareto};
use report::{Axis, Chart, Progress, Report, Run, Series, Style, Watch};
use serde_json::json;

use self::transfers::{Board, Transfer};
use super::{Experiment, Scale, estimate, mean, saving};
use crate::Error;

const EDGES: usize = 10;
const LINK_BITS: f64 = 100e6;
const ACCESS_BITS: f64 = 1e9;
const DELAY: Duration = Duration::from_millis(1);
const FLOWS_PER_SECOND: f64 = 1e3 / 3.0;
const MEAN_BYTES: f64 = 500e3;
const PARETO_SHAPE: f64 = 1.5;
const IDLE_TIMEOUT: u16 = 1;
const PUBLISHED_MESSAGES: f64 = 98.0;
const SECOND: Duration = Duration::from_secs(1);
/// Each mode, and what its flow entries in the core match.
const MODES: [(Mode, &str); 2] = [(Mode::Reactive, "tcp"), (Mode::Multipath, "mpls")];

/// The multipath paper's experiment.
pub struct Multipath {
    /// The switches and links.
    pub backbone: Topology,
    /// What the paper's link rates and arrival rate are multiplied by.
    pub scale: f64,
    /// How many runs there are of each mode. Each has its own edge switches and flows.
    pub seeds: u64,
    /// The seconds of each that are left out, and those that are measured.
    pub seconds: [usize; 2],
}

/// One second of a run.
#[derive(Clone, Copy)]
struct Sample {
    megabits: f64,
    core_entries: f64,
    messages: f64,
    probes: f64,
}

struct Trial {
    samples: Vec<Sample>,
    lateness: f64,
    failed: u64,
}

impl Multipath {
    /// What two cores keep up with.
    pub const SCALE: f64 = 0.1;

    /// The links of `file`, or generated ones, at the paper's rates times `scale`.
    pub fn new(length: Scale, scale: f64, file: Option<&Path>) -> Result<Self, Error> {
        let shape =
            Shape { rate: BitRate((LINK_BITS * scale) as u64), delay: DELAY, ..Shape::default() };
        let mut backbone =
            file.map_or_else(|| backbone::generate(shape, 1), |path| Topology::read(path, shape))?;
        backbone.links.iter_mut().for_each(|link| link.shape = shape);
        (backbone.hosts, backbone.traffic, backbone.channel) = Default::default();
        if backbone.switches.len() <= EDGES {
            return Err(anyhow::anyhow!(
                "the topology needs more than {EDGES} switches, to have a core"
            )
            .into());
        }
        let (seeds, seconds) = if length == Scale::Quick { (2, [3, 5]) } else { (4, [10, 30]) };
        Ok(Self { backbone, scale, seeds, seconds })
    }

    /// The topology with its hosts, and what each of them sends.
    fn workload(&self, seed: u64) -> anyhow::Result<(Topology, Vec<Vec<Transfer>>)> {
        let (mut rng, mut topology) = (StdRng::seed_from_u64(seed), self.backbone.clone());
        let access = Shape {
            rate: BitRate((ACCESS_BITS * self.scale) as u64),
            delay: DELAY,
            ..Shape::default()
        };
        for switch in rand::seq::index::sample(&mut rng, topology.switches.len(), EDGES) {
            topology.attach(switch, access)?;
        }
        let gaps = Exp::new(FLOWS_PER_SECOND * self.scale)?;
        let sizes = Pareto::new(MEAN_BYTES * (PARETO_SHAPE - 1.0) / PARETO_SHAPE, PARETO_SHAPE)?;
        // The others listen by the first tenth of a second.
        let (mut transfers, mut start) = (vec![Vec::new(); EDGES], SECOND / 10);
        while start < SECOND * (self.seconds[0] + self.seconds[1]) as u32 {
            let (from, step) = (rng.random_range(0..EDGES), rng.random_range(1..EDGES));
            let to = topology.hosts[(from + step) % EDGES].address;
            transfers[from].push(Transfer { start, to, bytes: rng.sample(sizes) as u64 });
            start += Duration::from_secs_f64(rng.sample(gaps));
        }
        Ok((topology, transfers))
    }

    /// `tell` hears of each second, and says whether to go on.
    fn trial(
        &self,
        (mode, entries): (Mode, &str),
        seed: u64,
        tell: impl Fn(usize) -> bool,
    ) -> anyhow::Result<Trial> {
        let (topology, transfers) = self.workload(seed)?;
        let options = Options { idle_timeout: IDLE_TIMEOUT, ..Options::default() };
        let control =
            Control::BuiltIn(Box::new(Policy::new(mode, topology.host_aggregates()?, options)?));
        let setup = Setup { hosts: Hosts::Acquainted, is_real_time: true, ..Setup::default() };
        let core = Vec::from_iter(
            (0..topology.switches.len())
                .filter(|&own| topology.hosts.iter().all(|host| host.switch != own)),
        );
        let (mut fabric, board) =
            (Fabric::new(topology, control, setup)?, Arc::new(Board::default()));
        fabric.start_hosts();

        let (hosts, entries) = (fabric.namespaces(), openflow::syntax::matches(entries)?);
        let totals = |fabric: &Fabric| {
            (
                fabric.network().map_or(Counters::default(), |own| own.counters()),
                board.received.load(Relaxed),
            )
        };
        let mut sample = |_| {
            let (before, bytes_before) = totals(&fabric);
            fabric.run_for(SECOND);
            let (after, bytes) = totals(&fabric);
            let count = |&switch: &usize| {
                fabric
                    .agent(switch)
                    .tables()
                    .placement()
                    .tiers()
                    .covered(TableId(0), &entries)
                    .count() as f64
            };
            Sample {
                megabits: 8e-6 * (bytes - bytes_before) as f64,
                core_entries: mean(core.iter().map(count)),
                messages: (after.messages - before.messages) as f64,
                probes: (after.probes - before.probes) as f64,
            }
        };
        let samples = thread::scope(|scope| {
            let board = &board;
            let play =
                |host: &Namespace, own: &[Transfer]| host.enter(|| transfers::play(own, board));
            let players = Vec::from_iter(
                hosts
                    .iter()
                    .zip(&transfers)
                    .map(|(host, own)| scope.spawn(move || play(host, own))),
            );
            let samples = Vec::from_iter(
                (0..self.seconds.iter().sum()).take_while(|&second| tell(second)).map(&mut sample),
            );
            board.is_over.store(true, Relaxed);
            for player in players {
                player
                    .join()
                    .ok()
                    .context("a host has crashed")??
                    .context("a host cannot use TCP")?;
            }
            anyhow::Ok(samples)
        })?;
        ensure!(
            samples.is_empty() || board.received.load(Relaxed) > 0,
            "no byte arrived; check that the topology is connected"
        );
        Ok(Trial { samples, lateness: fabric.lateness(), failed: board.failed.load(Relaxed) })
    }

    /// Each seed has a trial for each mode.
    fn add_results(&self, report: &mut Report, seeds: &[&[Trial]]) {
        type Reading = fn(&Sample) -> f64;
        let steady = |trial: &Trial, value: Reading| {
            mean(trial.samples[self.seconds[0]..].iter().map(value))
        };
        let rows: [(&str, &str, &str, Reading, _); 4] = [
            (
                "core_entries",
                "",
                "Flow entries on a core switch",
                |own| own.core_entries,
                Some(("saved", 95.78)),
            ),
            (
                "messages",
                "/s",
                "OpenFlow messages",
                |own| own.messages,
                Some(("saved", PUBLISHED_MESSAGES)),
            ),
            (
                "throughput",
                "Mb/s",
                "Received by all hosts",
                |own| own.megabits,
                Some(("gain", 32.0)),
            ),
            ("probes", "/s", "Echoes and link probes, besides", |own| own.probes, None),
        ];
        for (key, unit, meaning, value, published) in rows {
            let mut series = Vec::new();
            for (nth, (mode, _)) in MODES.into_iter().enumerate() {
                let figure =
                    estimate(seeds.iter().map(|trials| steady(&trials[nth], value)), unit, meaning);
                report.figures.insert(format!("{key}_{mode}"), figure);
                let point = |second: usize| {
                    [
                        second as f64 + 1.0,
                        mean(seeds.iter().map(|trials| value(&trials[nth].samples[second]))),
                    ]
                };
                series.push(Series::new(
                    mode.name(),
                    Style::Line,
                    (0..self.seconds.iter().sum()).map(point),
                ));
            }
            let Some((change, published)) = published else { continue };
            let sign = if change == "gain" { -1.0 } else { 1.0 };
            let changes = seeds
                .iter()
                .map(|trials| sign * saving(steady(&trials[1], value), steady(&trials[0], value)));
            report.figures.insert(
                format!("{key}_{change}"),
                estimate(changes, "%", "Multipath against reactive").beside(published),
            );
            let (x, y) =
                (Axis::linear("seconds"), Axis::linear(format!("{key} {unit}").replace('_', " ")));
            report.charts.push(Chart {
                name: key.into(),
                title: meaning.into(),
                x,
                y,
                series,
                ..Chart::default()
            });
        }
        let unscaled = |trials: &&[Trial]| {
            let [reactive, multipath] = [0, 1].map(|nth| steady(&trials[nth], |own| own.messages));
            saving(multipath, reactive / self.scale)
        };
        let unscaled =
            estimate(seeds.iter().map(unscaled), "%", "An estimate, with the paper's arrival rate");
        report
            .figures
            .insert("messages_saved_unscaled".into(), unscaled.beside(PUBLISHED_MESSAGES));
        let trials = || seeds.iter().copied().flatten();
        let late = trials().map(|trial| 100.0 * trial.lateness);
        report.figures.insert(
            "late_events".into(),
            estimate(late, "%", "Handled over 1 ms late; if many, lower --scale"),
        );
        let failed = trials().map(|trial| trial.failed as f64);
        report.figures.insert("failed_connections".into(), estimate(failed, "", "In a run"));
    }
}

impl Experiment for Multipath {
    fn run(&self, watch: &dyn Watch) -> Result<Report, Error> {
        let congestion_control =
            std::fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control")
                .unwrap_or_default();
        let config = json!({
            "switches": self.backbone.switches.len(),
            "links": self.backbone.links.len(),
            "scale": self.scale,
            "seeds": self.seeds,
            "warm_up_seconds": self.seconds[0],
            "seconds": self.seconds[1],
            "thresholds": Options::default().thresholds,
            "congestion_control": congestion_control.trim(),
        });
        let modelled = vec!["figures".into(), "charts".into()];
        let run = Run {
            config,
            modelled,
            clock: "monotonic".into(),
            ..Run::start("experiment multipath")
        };
        // Thousands of flows may be open. Those that find no descriptor count as failed.
        rlimit::increase_nofile_limit(u64::MAX).ok();
        let (cases, length) = (
            Vec::from_iter((0..self.seeds).flat_map(|seed| MODES.map(|mode| (mode, seed)))),
            self.seconds.iter().sum::<usize>(),
        );
        let mut trials = Vec::new();
        for (nth, &(mode, seed)) in cases.iter().enumerate().take_while(|_| !watch.is_interrupted())
        {
            let tell = |second: usize| {
                let done = (nth * length + second) as f64 / (cases.len() * length) as f64;
                watch.tell(Progress { doing: format!("{}, seed {seed}", mode.0), done });
                !watch.is_interrupted()
            };
            trials.extend(
                Some(self.trial(mode, seed, tell)?).filter(|trial| trial.samples.len() == length),
            );
        }
        let (duration, interrupted) = (run.elapsed(), trials.len() < cases.len());
        let (mut report, seeds) = (
            Report::new(Run { duration, interrupted, ..run }),
            Vec::from_iter(trials.chunks_exact(MODES.len())),
        );
        if !seeds.is_empty() {
            self.add_results(&mut report, &seeds);
        }
        Ok(report)
    }
}

impl fmt::Display for Multipath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Topology { switches, links, .. }, scale) = (&self.backbone, self.scale);
        writeln!(
            f,
            "{} switches, {} links and {EDGES} Linux hosts, at {scale} of the paper's rates.",
            switches.len(),
            links.len()
        )?;
        writeln!(
            f,
            "Fewer flows mean fewer reactive entries and messages to save. Multipath's do not shrink."
        )
    }
}
