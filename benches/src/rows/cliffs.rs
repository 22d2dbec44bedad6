//! flowtier against itself, where a switch with a flow cache falls off a cliff.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use flow::Pps;
use workloads::Traffic;

use super::bench::{SETTLE, Staged};
use super::{Bench, Sink};
use crate::peers::{Contender, Sample};
use crate::process::PATIENCE;
use crate::results::{Line, Target};

pub fn first_second(bench: &Bench, sink: Sink) -> Result<()> {
    for set in &bench.sets {
        let staged = Staged::new(bench.filtered(set, Traffic::Ordinary))?;
        let rounds = bench.rounds(|| first_and_steady(bench, &staged))?;
        let work = format!("first second of {}", staged.label());
        sink(Line::new(work, "steady state", Target::AtLeast(0.9), rounds));
    }
    Ok(())
}

pub fn masks(bench: &Bench, sink: Sink) -> Result<()> {
    let window = bench.options.window;
    for set in &bench.sets {
        let ordinary = Staged::new(bench.filtered(set, Traffic::Ordinary))?;
        let mut calm = bench.settled(&ordinary)?;
        for traffic in [Traffic::EveryMask, Traffic::NearMisses] {
            let staged = Staged::new(bench.filtered(set, traffic))?;
            let wrong_rules = bench.wrong_rules(&staged)?;
            let mut strained = bench.settled(&staged)?;
            let rounds = bench.rounds(|| Ok((strained.rate(window)?, calm.rate(window)?)))?;
            let baseline = Traffic::Ordinary.name();
            sink(
                Line::new(staged.label(), baseline, Target::AtLeast(0.5), rounds)
                    .checked(wrong_rules),
            );
        }
    }
    Ok(())
}

/// The second starts at the last moment when no packet is known to have left, so any doubt about
/// the start counts against the switch.
fn first_and_steady(bench: &Bench, staged: &Staged) -> Result<(Pps, Pps)> {
    let mut flowtier = bench.flowtier(&staged.looping(), Some(staged), &[])?;
    let mut client = flowtier.connect()?;
    let mut start = Sample { sent: 0, at: flowtier.not_ready };
    loop {
        let asked = Instant::now();
        if client.sample()?.sent > 0 {
            break;
        }
        ensure!(
            flowtier.not_ready.elapsed() < PATIENCE,
            flowtier.process().failure("forwards nothing")
        );
        start.at = asked;
    }
    sleep(Duration::from_secs(1).saturating_sub(start.at.elapsed()));
    let first = client.sample()?.rate_since(start);
    sleep(2 * SETTLE);
    Ok((first, flowtier.watch(bench.options.window, 0)?))
}
