//! Setting a test up, and taking it down whatever has happened.

use std::thread;
use std::time::Duration;

use anyhow::{Error, Result, ensure};
use dpdk::{Device, Eal, EalOptions, Mempool, Port};
use ofagent::{Controller, Listen};
use report::{Report, Run, Watch};
use serde_json::json;
use switch::{Idle, PortSpec, Switch};
use tcam_model::Profile;
use tempfile::TempDir;

use crate::bench::Bench;
use crate::channel::Channel;
use crate::gauge::{Gauge, Interrupted};
use crate::remote::Remote;
use crate::tester::{Ports, Tester};
use crate::{Address, OtherRules, Question, Route, Settings, question};

/// The rings to and from an embedded switch are as deep as a NIC's can be.
const RING: usize = 4096;
/// What two ports may hold, with the queues of the switch between them.
const UNDER_WAY: usize = 4 * RING;
/// The longest sleep of an embedded switch that has to share the tester's CPU.
const SHARED_CPU_SLEEP: Duration = Duration::from_micros(50);

/// What is tested.
#[derive(Clone, Debug)]
pub enum Target {
    /// A flowtier in this process, joined by rings.
    Embedded(Box<switch::Config>),
    /// Whatever is between two ports.
    Cabled(Box<Cabling>),
}

/// How a switch outside is joined.
#[derive(Clone, Debug)]
pub struct Cabling {
    /// The generator's port and the sink's.
    pub devices: [Device; 2],
    /// How many rings the switch sends on, if the sink is a memif port.
    pub rings: u16,
    /// Its OpenFlow address. Without one it gets no rules, and may be a mere cable.
    pub address: Option<Address>,
    /// The way through it.
    pub route: Route,
    /// What to do about its rules.
    pub other_rules: OtherRules,
}

/// What a test found before it ended.
pub struct Findings {
    /// The results.
    pub report: Report,
    /// The switch's limits, if it was calibrated.
    pub profile: Option<Profile>,
    /// What ended it early, unless that was its watcher.
    pub failure: Option<Error>,
}

/// Puts `question` to `target`. The tester runs on `cpu`: by default the last but one, since a
/// flowtier takes the last. The error says why nothing was measured.
pub fn ask(
    question: &Question,
    target: Target,
    settings: &Settings,
    (cpu, eal): (Option<usize>, Vec<String>),
    watch: &dyn Watch,
) -> Result<Findings> {
    let devices = if let Target::Cabled(own) = &target { own.devices.to_vec() } else { Vec::new() };
    Eal::init(&EalOptions { devices, arguments: eal, ..EalOptions::default() })?;
    let cpus = dpdk::cpu::allowed();
    let cpu = cpu.or(cpus.get(cpus.len().saturating_sub(2)).copied()).unwrap_or(0);
    // The tester's thread is pinned, and the caller's must stay as it is.
    thread::scope(|scope| scope.spawn(|| test(question, target, settings, cpu, watch)).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn test(
    question: &Question,
    target: Target,
    settings: &Settings,
    cpu: usize,
    watch: &dyn Watch,
) -> Result<Findings> {
    let (longest, cpus) = (question.longest_frame(settings), dpdk::cpu::allowed());
    let mut run = Run {
        dpdk_version: Eal::version(),
        seed: Some(settings.seed),
        config: settings.json(),
        ..Run::start(format!("stress {}", question.name()).trim_end())
    };
    run.config["question"] = question.json();
    run.config["lcore"] = cpu.into();
    run.config["target"] = target.json();

    let mut gauge = Gauge::new(watch);
    gauge.begin("connecting".into());
    let (ports, remote, embedded) = match target {
        Target::Embedded(config) => {
            let (ports, embedded) = Embedded::start(*config, longest, cpu)?;
            let channel = Channel::open(&embedded.address, watch)?;
            let remote = Remote::attach(channel, Route::default(), OtherRules::Keep)?;
            (ports, Some(remote), Some(embedded))
        }
        Target::Cabled(cabling) => {
            let (ports, remote) = cabling.join(longest, watch)?;
            (ports, remote, None)
        }
    };
    run.clock = ports.clock().into();
    run.switch = remote.as_ref().map(|own| own.description.clone()).unwrap_or_default();

    let _lcore = dpdk::become_lcore(cpu)?;
    let mut bench = Bench {
        tester: Tester::new(ports),
        remote,
        observer: embedded.as_ref().map(|own| (own.switch.observer().clone(), cpus)),
        settings,
        report: Report::new(run),
        profile: None,
        gauge,
    };
    let floor = |bench: &mut Bench| {
        let (generator, sink) = Port::pair_with(1, RING)?;
        question::floor(bench, Tester::new(Ports::start(generator, sink, longest, UNDER_WAY)?))
    };
    let outcome = (bench.part([0.0, 0.03], floor))
        .and_then(|()| bench.part([0.03, 1.0], |bench| question.answer(bench)));
    conclude(bench, embedded, outcome)
}

fn conclude(bench: Bench, embedded: Option<Embedded>, outcome: Result<()>) -> Result<Findings> {
    let Bench { remote, mut report, profile, .. } = bench;
    report.run.duration = report.run.elapsed();
    report.run.interrupted = outcome.is_err();
    let mut failure = outcome.err();
    if let Some(embedded) = embedded {
        drop(remote);
        failure = embedded.stop(&mut report).err().or(failure);
    } else if let Some(mut remote) = remote {
        remote.channel.watch = None;
        if let Err(error) = remote.clear() {
            report.notes.push(format!("The test's rules may still be on the switch: {error:#}."));
        }
    }
    let has_results = !(report.sweeps.is_empty() && report.charts.is_empty())
        || report.figures.keys().any(|name| !is_testers(name));
    match failure {
        Some(error) if !has_results => Err(error),
        failure => {
            let failure = failure.filter(|error| !error.is::<Interrupted>());
            report.notes.extend(failure.iter().map(|error| format!("It ended early: {error:#}.")));
            Ok(Findings { report, profile, failure })
        }
    }
}

/// Whether a figure or a path is about the tester alone.
fn is_testers(name: &str) -> bool {
    name.starts_with("tester")
}

impl Target {
    fn json(&self) -> serde_json::Value {
        match self {
            Self::Embedded(config) => json!({
                "embedded": true,
                "tcam": config.placement.tcam,
                "placement": config.placement.policy.name(),
                "software_pps": config.software.and_then(|model| model.rate).map(|rate| rate.0),
            }),
            Self::Cabled(cabling) => json!({
                "tx": cabling.devices[0].to_string(),
                "rx": cabling.devices[1].to_string(),
                "switch": cabling.address.as_ref().map(Address::to_string),
                "table": cabling.route.table.0,
                "in_port": cabling.route.input.0,
                "out_port": cabling.route.output.0,
            }),
        }
    }
}

impl Cabling {
    fn join<'a>(
        &self,
        longest: usize,
        watch: &'a dyn Watch,
    ) -> Result<(Ports, Option<Remote<'a>>)> {
        let [tx, rx] = &self.devices;
        ensure!(tx != rx, "the generator and the sink need a port each, and both are {tx}");
        let (generator, sink) = (Port::open(tx)?, Port::open(rx)?.with_memif_rings(self.rings));
        let held = UNDER_WAY + tx.mbufs_held() + rx.mbufs_held();
        let ports = Ports::start(generator, sink, longest, held)?;
        ports.await_links(|| watch.is_interrupted())?;
        let attach =
            |address| Remote::attach(Channel::open(address, watch)?, self.route, self.other_rules);
        Ok((ports, self.address.as_ref().map(attach).transpose()?))
    }
}

struct Embedded {
    switch: Switch,
    address: Address,
    /// Holds its socket.
    _folder: TempDir,
}

impl Embedded {
    fn start(
        mut config: switch::Config,
        longest: usize,
        tester_cpu: usize,
    ) -> Result<(Ports, Self)> {
        // A quota can leave a process less than two CPUs' time on a machine with many.
        let is_alone = thread::available_parallelism().is_ok_and(|cpus| cpus.get() > 1);
        if !is_alone || config.lcores.contains(&tester_cpu) {
            config.idle = Idle::Sleep(SHARED_CPU_SLEEP);
        }
        let folder = tempfile::tempdir()?;
        let socket = folder.path().join("openflow");
        config.agent.listeners = vec![Listen::Unix(socket.clone())];
        let (generator, input) = Port::pair_with(1, RING)?;
        let (output, sink) = Port::pair_with(1, 2 * RING)?;
        let route = Route::default();
        let specs = vec![PortSpec::new(route.input, input), PortSpec::new(route.output, output)];
        let held = UNDER_WAY + config.software.map_or(0, |model| model.held());
        let ports = Ports::start(generator, sink, longest, held)?;
        let pool = Mempool::new(config.mbufs(&specs))?;
        let switch = Switch::start(config, specs, &pool)?;
        Ok((
            ports,
            Self { switch, address: Address::Dial(Controller::Unix(socket)), _folder: folder },
        ))
    }

    /// Adds the switch's tiers to `report`, and marks what its device model has touched.
    fn stop(self, report: &mut Report) -> Result<()> {
        self.switch.check()?;
        let own = self.switch.stop(report.run.clone())?;
        report.placement = own.placement;
        report.run.vector_code = own.run.vector_code;
        if !own.run.modelled.is_empty() {
            let figures = report
                .figures
                .keys()
                .filter(|name| !is_testers(name))
                .map(|name| format!("figures.{name}"));
            let paths = report
                .latency
                .keys()
                .filter(|name| !is_testers(name))
                .map(|name| format!("latency.{name}"));
            let sections = ["sweeps", "charts", "timeline", "placement"].map(String::from);
            report.run.modelled = figures.chain(paths).chain(sections).collect();
        }
        Ok(())
    }
}
