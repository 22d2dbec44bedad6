//! Changing the rules: how fast it goes, what it costs the traffic, and how it scales.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use flow::Pps;
use workloads::exact_rules;

use super::bench::{FEW_RULES, MANY_RULES, SETTLE, Staged};
use super::{Bench, Sink};
use crate::client::{Batch, Client};
use crate::peers::{Contender, Devices, Flowtier, LEAD_IN};
use crate::results::{Figure, Line, Target};

/// Ten flow-mods a tick make 10,000 a second.
const TICK: Duration = Duration::from_millis(1);
const PER_TICK: usize = 10;
/// A switch that keeps up with less of the flow-mods than this has not done the work.
const KEEPING_UP: f64 = 0.95;

const BYTES_PER_RULE: f64 = 300.0;

/// Each round fills the empty tables of a new process, with no traffic.
pub fn flow_mods(bench: &Bench, sink: Sink) -> Result<()> {
    for workload in bench.exact_and_sets() {
        let count = workload.rules.len();
        let batch = Batch::new(workload.rules)?;
        let rate = |client: &mut Client| {
            let seconds = fill(client, &batch, count)?.as_secs_f64();
            anyhow::Ok(Figure::new(count as f64 / seconds / 1e3, "k/s"))
        };
        let rounds = bench.rounds(|| {
            let ours =
                bench.flowtier(&Devices::silent(), None, &[])?.turn(|s| rate(&mut s.connect()?))?;
            let theirs = bench.ovs(&Devices::silent(), &[])?.turn(|s| rate(&mut s.connect()?))?;
            Ok((ours, theirs))
        })?;
        let work = format!("adding {} ({count} rules)", workload.name);
        sink(Line::new(work, "OVS-DPDK", Target::AtLeast(5.0), rounds));
    }
    Ok(())
}

pub fn churn(bench: &Bench, sink: Sink) -> Result<()> {
    let window = bench.options.window;
    let wanted = PER_TICK as f64 / TICK.as_secs_f64();
    for workload in bench.exact_and_sets() {
        let staged = Staged::new(workload)?;
        let count = (wanted * (window + 2 * LEAD_IN).as_secs_f64()) as usize;
        let changes = staged.workload.churn(count, bench.options.seed);
        ensure!(!changes.is_empty(), "no rule of {} has addresses to vary", staged.workload.name);
        let ticks = changes.chunks(PER_TICK).map(|tick| Batch::new(tick.iter().cloned()));
        let ticks = ticks.collect::<Result<Vec<_>>>()?;
        let mut flowtier = bench.settled(&staged)?;
        let mut slowest = f64::INFINITY;
        let rounds = bench.rounds(|| {
            let quiet = flowtier.rate(window)?;
            let (busy, applied) = flowtier.turn(|flowtier| under_churn(flowtier, &ticks))?;
            slowest = slowest.min(applied);
            Ok((busy, quiet))
        })?;
        let left = flowtier.turn(|flowtier| flowtier.connect()?.rules())?;
        ensure!(left == staged.workload.rules.len(), "{left} rules remain of {}", staged.label());
        let line = Line::new(staged.label(), "no flow-mods", Target::AtLeast(0.9), rounds);
        let note = format!("{slowest:.0} flow-mods/s applied");
        sink(line.only_if(slowest >= KEEPING_UP * wanted).note(note));
    }
    Ok(())
}

pub fn scale(bench: &Bench, sink: Sink) -> Result<()> {
    let batch = |count| Batch::new(exact_rules(count, bench.options.seed));
    let (few, many) = (batch(FEW_RULES)?, batch(MANY_RULES)?);
    let rounds =
        bench.rounds(|| Ok((cost(bench, &many, MANY_RULES)?, cost(bench, &few, FEW_RULES)?)))?;

    let times = rounds.iter().map(|(many, few)| (many.time, few.time));
    sink(Line::new("time per insert, 1M rules", "100k rules", Target::AtMost(1.5), times));
    let bytes = |bytes| Figure::new(bytes, "B");
    let sizes = rounds.iter().map(|(many, few)| (bytes(many.bytes), bytes(few.bytes)));
    sink(Line::new("memory per rule, 1M rules", "100k rules", Target::AtMost(1.5), sizes));
    let sizes = rounds.iter().map(|(many, _)| (bytes(many.bytes), bytes(BYTES_PER_RULE)));
    let note = format!("{} MB resident with no rule", rounds[0].0.empty / 1_000_000);
    sink(Line::new("memory per rule, 1M rules", "budget", Target::AtMost(1.0), sizes).note(note));
    Ok(())
}

/// What one rule of a table costs.
struct Cost {
    time: Figure,
    bytes: f64,
    /// The bytes that the process had before any rule.
    empty: u64,
}

fn cost(bench: &Bench, batch: &Batch, count: usize) -> Result<Cost> {
    let flowtier = bench.flowtier(&Devices::silent(), None, &[])?;
    let mut client = flowtier.connect()?;
    sleep(LEAD_IN);
    let empty = flowtier.process().resident()?;
    let seconds = fill(&mut client, batch, count)?.as_secs_f64();
    sleep(SETTLE);
    let bytes = flowtier.process().resident()?.saturating_sub(empty) as f64 / count as f64;
    Ok(Cost { time: Figure::new(seconds * 1e6 / count as f64, "µs"), bytes, empty })
}

/// The time to add `count` rules to an empty switch, which must then hold them.
fn fill(client: &mut Client, batch: &Batch, count: usize) -> Result<Duration> {
    let time = client.apply(batch)?;
    let held = client.rules()?;
    ensure!(held == count, "the switch holds {held} of the {count} rules that it was sent");
    Ok(time)
}

/// The packet rate, and the flow-mods applied per second, while `ticks` are sent on time. Those at
/// each end, which only add or only delete, are not measured.
fn under_churn(flowtier: &Flowtier, ticks: &[Batch]) -> Result<(Pps, f64)> {
    let margin = LEAD_IN.div_duration_f64(TICK).round() as usize;
    let (lead_in, rest) = ticks.split_at(margin);
    let (measured, lead_out) = rest.split_at(rest.len() - margin);
    let mut client = flowtier.connect()?;
    let mut play = |ticks: &[Batch]| {
        let start = Instant::now();
        for (batch, tick) in ticks.iter().zip(0..) {
            sleep((TICK * tick).saturating_sub(start.elapsed()));
            client.post(batch)?;
        }
        client.barrier()?;
        client.sample()
    };
    let (before, after) = (play(lead_in)?, play(measured)?);
    play(lead_out)?;
    let applied = (measured.len() * PER_TICK) as f64 / (after.at - before.at).as_secs_f64();
    Ok((after.rate_since(before), applied))
}
