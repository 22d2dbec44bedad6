//! Latency through memif, at half of the rate that Open vSwitch forwards without loss.

use std::time::Duration;

use anyhow::{Result, ensure};
use flow::Pps;
use workloads::Traffic;

use super::bench::{SETTLE, Staged};
use super::{Bench, Sink};
use crate::peers::{Contender, LEAD_IN};
use crate::results::{Figure, Line, Target};
use crate::tester::{Links, Tester, Trial};

const HALVINGS: usize = 7;
/// A rate gets this many trials, so that one hiccup of the machine does not decide the search.
const TRIALS: usize = 3;

pub fn through_memif(bench: &Bench, sink: Sink) -> Result<()> {
    let staged = Staged::new(bench.filtered(&bench.sets[0], Traffic::Ordinary))?;
    let (workload, window) = (&staged.workload, bench.options.window);
    let tester = |name, links, rings| {
        Tester::connect(name, links, rings, &workload.frames, bench.cpus.second)
    };

    let (our_links, their_links) = (Links::new()?, Links::new()?);
    let mut flowtier = bench.flowtier(&our_links.devices(), Some(&staged), &[])?;
    let ours = tester("flowtier", &our_links, 1)?;
    flowtier.turn(|_| ours.saturate(SETTLE, 0))?;
    let mut ovs = bench.ovs(&their_links.devices(), &workload.rules)?;
    // Open vSwitch keeps its first transmit queue for its main thread, and forwards on the second.
    let theirs = tester("ovs", &their_links, 2)?;
    let tuning = ovs.turn(|ovs| {
        ovs.tune(workload.frames.len(), |_, packets| theirs.saturate(window / 2, packets))
    })?;

    let loss_free = ovs.turn(|ovs| {
        loss_free_rate(tuning.rate, |rate| {
            let trial = ovs.when_warm(|_| theirs.offer(rate, window / 2))?;
            Ok((trial.lost == 0).then_some(trial.rate))
        })
    })?;
    let load = Pps(loss_free.0 / 2.0);
    let measure =
        |tester: &Tester| tester.offer(load, LEAD_IN).and_then(|_| tester.offer(load, window));
    let rounds = bench.rounds(|| {
        Ok((
            flowtier.turn(|_| measure(&ours))?,
            ovs.turn(|ovs| ovs.when_warm(|_| measure(&theirs)))?,
        ))
    })?;

    let (ours, theirs) =
        (summary(rounds.iter().map(|r| &r.0)), summary(rounds.iter().map(|r| &r.1)));
    let note = format!(
        "{}; p50 {} against {}; lost {} against {}",
        tuning.caches,
        Figure::from(ours.median),
        Figure::from(theirs.median),
        ours.lost,
        theirs.lost
    );
    let tails = rounds.iter().map(|(ours, theirs)| (ours.latency(0.99), theirs.latency(0.99)));
    let work = format!("p99 of {} at {}", staged.label(), Figure::from(load));
    let line = Line::new(work, "OVS-DPDK", Target::Below(1.0), tails);
    sink(line.only_if(ours.complete).note(note));
    Ok(())
}

/// One switch's rounds together.
struct Summary {
    median: Duration,
    lost: u64,
    /// Whether every round lost too few frames for them to have been its slowest hundredth.
    complete: bool,
}

fn summary<'a>(mut trials: impl Iterator<Item = &'a Trial> + Clone) -> Summary {
    let mut medians: Vec<_> = trials.clone().map(|trial| trial.latency(0.5)).collect();
    medians.sort();
    Summary {
        median: medians[medians.len() / 2],
        lost: trials.clone().map(|trial| trial.lost).sum(),
        complete: trials.all(|trial| trial.lost * 100 < trial.offered),
    }
}

/// A binary search below `ceiling`. `trial` returns the rate that it reached, if nothing was lost.
fn loss_free_rate(ceiling: Pps, mut trial: impl FnMut(Pps) -> Result<Option<Pps>>) -> Result<Pps> {
    let (mut low, mut high, mut best) = (0.0, ceiling.0, 0f64);
    for _ in 0..HALVINGS {
        let rate = f64::midpoint(low, high);
        match (0..TRIALS).find_map(|_| trial(Pps(rate)).transpose()).transpose()? {
            Some(reached) => (low, best) = (rate, best.max(reached.0)),
            None => high = rate,
        }
    }
    ensure!(best > 0.0, "Open vSwitch loses frames even at {high:.0} pps; is the machine busy?");
    Ok(Pps(best))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_the_limit_despite_stray_losses() {
        let mut trials = 0;
        let trial = |rate: Pps| {
            trials += 1;
            Ok((rate.0 <= 700.0 && trials % 2 == 0).then_some(rate))
        };
        let found = loss_free_rate(Pps(1000.0), trial).unwrap();
        assert!((690.0..=700.0).contains(&found.0), "{found:?}");
    }

    #[test]
    fn a_switch_that_always_loses_has_no_loss_free_rate() {
        assert!(loss_free_rate(Pps(1000.0), |_| Ok(None)).is_err());
    }
}
