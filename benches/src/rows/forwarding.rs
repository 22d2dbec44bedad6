//! Packets per second, against Open vSwitch, testpmd and a second lcore.

use std::time::Duration;

use anyhow::Result;
use flow::Pps;
use workloads::{Traffic, Workload};

use super::bench::{PACKETS, SETTLE, Staged};
use super::{Bench, Sink};
use crate::peers::{Contender, Flowtier, LEAD_IN, Ovs, Testpmd};
use crate::results::{Line, Target};

/// So few that all fit in the exact-match cache of Open vSwitch, which is its best case.
const FEW_FLOWS: usize = 1024;
/// About as many as the Internet has.
const ROUTES: usize = 900_000;

pub fn wire(bench: &Bench, sink: Sink) -> Result<()> {
    sink(against_ovs(bench, Workload::wire(bench.options.seed), 1.5)?);
    against_testpmd(bench, Workload::wire(bench.options.seed), 0.7).map(sink)
}

pub fn routes(bench: &Bench, sink: Sink) -> Result<()> {
    against_testpmd(bench, Workload::routes(ROUTES, PACKETS, bench.options.seed), 0.5).map(sink)
}

pub fn ipv6(bench: &Bench, sink: Sink) -> Result<()> {
    against_ovs(bench, Workload::ipv6(&bench.sets[0], PACKETS, bench.options.seed), 3.0).map(sink)
}

pub fn exact(bench: &Bench, sink: Sink) -> Result<()> {
    against_ovs(bench, bench.exact(), 3.0).map(sink)
}

pub fn classbench(bench: &Bench, sink: Sink) -> Result<()> {
    for set in &bench.sets {
        sink(against_ovs(bench, bench.filtered(set, Traffic::Ordinary), 7.0)?);
    }
    Ok(())
}

pub fn zipf(bench: &Bench, sink: Sink) -> Result<()> {
    against_ovs(bench, bench.filtered(&bench.sets[0], Traffic::Zipf), 5.0).map(sink)
}

pub fn pipeline(bench: &Bench, sink: Sink) -> Result<()> {
    for flows in [PACKETS, FEW_FLOWS] {
        let workload = Workload::five_tables(flows, bench.options.seed);
        let name = format!("{}, {flows} flows", workload.name);
        sink(against_ovs(bench, Workload { name, ..workload }, 3.0)?);
    }
    Ok(())
}

/// Both switches have the same two receive queues, each with half of the flows.
pub fn two_lcores(bench: &Bench, sink: Sink) -> Result<()> {
    let (cpus, window) = (bench.cpus, bench.options.window);
    for workload in bench.exact_and_sets().take(2) {
        let staged = Staged::new(workload)?;
        let (binary, devices) = (bench.options.flowtier(), staged.spread(2)?);
        let settled = |lcores: &[usize]| {
            let mut flowtier =
                Flowtier::start(&binary, lcores, &devices, Some(&staged.flows), &[])?;
            flowtier.rate(SETTLE).map(|_| flowtier)
        };
        let (mut two, mut one) = (settled(&[cpus.second, cpus.poll])?, settled(&[cpus.poll])?);
        let rounds = bench.rounds(|| Ok((two.rate(window)?, one.rate(window)?)))?;
        let shared = cpus.second == cpus.control;
        let note = if shared { "the agent shares a CPU with an lcore" } else { "" };
        sink(
            Line::new(staged.label(), "one lcore", Target::AtLeast(1.8), rounds).note(note.into()),
        );
    }
    Ok(())
}

fn against_testpmd(bench: &Bench, workload: Workload, target: f64) -> Result<Line> {
    let staged = Staged::new(workload)?;
    let wrong_rules = bench.wrong_rules(&staged)?;
    let mut flowtier = bench.settled(&staged)?;
    let mut testpmd = Testpmd::start(bench.cpus, &staged.looping())?;
    testpmd.rate(LEAD_IN)?;
    let window = bench.options.window;
    let rounds = bench.rounds(|| Ok((flowtier.rate(window)?, testpmd.rate(window)?)))?;
    Ok(Line::new(staged.label(), "testpmd", Target::AtLeast(target), rounds).checked(wrong_rules))
}

fn against_ovs(bench: &Bench, workload: Workload, target: f64) -> Result<Line> {
    let (staged, window) = (Staged::new(workload)?, bench.options.window);
    let wrong_rules = bench.wrong_rules(&staged)?;
    let mut flowtier = bench.settled(&staged)?;
    let mut ovs = bench.ovs(&staged.looping(), &staged.workload.rules)?;
    let tuning = ovs.turn(|ovs| {
        ovs.tune(staged.workload.frames.len(), |ovs, packets| ovs.watch(window / 2, packets))
    })?;
    let rounds = bench.rounds(|| Ok((flowtier.rate(window)?, warm_rate(&mut ovs, window)?)))?;
    let line = Line::new(staged.label(), "OVS-DPDK", Target::AtLeast(target), rounds);
    let note = format!("{}; warm after {:.0} s", tuning.caches, tuning.warm_up.as_secs_f64());
    Ok(line.checked(wrong_rules).note(note))
}

fn warm_rate(ovs: &mut Ovs, window: Duration) -> Result<Pps> {
    ovs.turn(|ovs| {
        std::thread::sleep(LEAD_IN);
        ovs.when_warm(|ovs| ovs.watch(window, 0))
    })
}
