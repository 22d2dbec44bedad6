//! What every question is answered with: rules, traffic, trials, and the report that they fill.

use std::ops::ControlFlow;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use flow::Pps;
use openflow::FlowMod;
use report::units::{count, quantity, time};
use report::{Figure, Report, Sweep, Tiers};
use switch::Observer;
use tcam_model::Profile;

use crate::gauge::Gauge;
use crate::remote::{Refusal, Remote};
use crate::tester::{Arrival, Offer, Roll, Tester, Trial};
use crate::traffic::{Frames, Traffic};
use crate::{Packets, Route, Rules, Settings};

/// The name of the latency through the switch.
pub(crate) const PATH: &str = "switch";
/// The flow-mods between two barriers, while a table is filled.
const CHUNK: usize = 2048;
const MOST_DEFAULT_FLOWS: usize = 65_536;
/// Under churn a flow returns after this long, when a flow cache has forgotten it.
const CHURN_CYCLE: Duration = Duration::from_secs(20);
const MOST_SPARE_FLOWS: usize = 1 << 20;
const NOTHING_CAME: &str = "no packet came back; check the cables, and that --in-port and \
                            --out-port are the switch's ends of --tx and --rx";

pub(crate) struct Bench<'a> {
    pub tester: Tester,
    pub remote: Option<Remote<'a>>,
    /// An embedded switch, and the CPUs from which to look at it.
    pub observer: Option<(Observer, Vec<usize>)>,
    pub settings: &'a Settings,
    pub report: Report,
    pub profile: Option<Profile>,
    pub gauge: Gauge<'a>,
}

pub(crate) fn pps(rate: Pps) -> String {
    quantity(rate.0, Some("pps"))
}

impl<'a> Bench<'a> {
    /// Does the part of the work at hand that lies between two shares of it.
    pub fn part<T>(&mut self, shares: [f64; 2], work: impl FnOnce(&mut Self) -> T) -> T {
        let span = shares.map(|share| self.gauge.at(share));
        let whole = std::mem::replace(&mut self.gauge.span, span);
        let outcome = work(self);
        self.gauge.span = whole;
        outcome
    }

    /// Does the `nth` of some equal parts of the work at hand.
    pub fn step<T>(&mut self, nth: usize, of: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        self.part([nth, nth + 1].map(|steps| steps as f64 / of as f64), work)
    }

    /// Does some work under a heading.
    pub fn under<T>(&mut self, heading: String, work: impl FnOnce(&mut Self) -> T) -> T {
        self.gauge.context.push(heading);
        let outcome = work(self);
        self.gauge.context.pop();
        outcome
    }

    pub fn remote(&mut self) -> Result<&mut Remote<'a>> {
        self.remote
            .as_mut()
            .context("this question is about rules; give --switch an OpenFlow address")
    }

    pub fn route(&self) -> Route {
        self.remote.as_ref().map_or_else(Route::default, |remote| remote.route)
    }

    /// Adds `total` rules. The error may be a [`Refusal`].
    pub fn install(
        &mut self,
        total: usize,
        mut rules: impl Iterator<Item = FlowMod>,
    ) -> Result<()> {
        self.gauge.begin(format!("adding {} rules", count(total as u64)));
        for before in (0..total).step_by(CHUNK) {
            let chunk: Vec<_> = rules.by_ref().take(CHUNK).collect();
            self.remote()?.install(&chunk).map_err(|mut error| {
                if let Some(refusal) = error.downcast_mut::<Refusal>() {
                    refusal.after += before;
                }
                error
            })?;
            _ = self.gauge.attend(before as f64 / total as f64);
        }
        Ok(())
    }

    /// Gives the switch `rules` in place of the test's others, and sends each flow through once.
    pub fn stage(&mut self, rules: &Rules, packets: &Packets) -> Result<Traffic> {
        let (route, seed) = (self.route(), self.settings.seed);
        if let Some(remote) = &mut self.remote {
            remote.clear()?;
            let (total, flow_mods) = rules.flow_mods(route, seed);
            self.part([0.0, 0.5], |bench| bench.install(total, flow_mods))?;
        }
        let may_drop = matches!(rules, Rules::File(..));
        self.part([0.5, 1.0], |bench| match packets {
            Packets::Captured(capture, arrivals) => {
                if capture.too_long > 0 {
                    let frames = count(capture.too_long);
                    bench.note(format!(
                        "{frames} frames of the capture are over 9000 bytes, and were left out."
                    ));
                }
                let flows = bench.warm_up(&capture.frames, capture.frames.flows(), may_drop)?;
                Ok(Traffic::replay(capture, &flows, *arrivals, seed))
            }
            Packets::Generated(flows, shape) => {
                let active = flows.unwrap_or(rules.natural_flows().min(MOST_DEFAULT_FLOWS));
                let spare = ((shape.churn * CHURN_CYCLE.as_secs_f64()).ceil() as usize)
                    .min(MOST_SPARE_FLOWS);
                let frames = rules.frames([active, active + spare], &shape.sizes, route, seed)?;
                let all = frames.flows();
                if all < active {
                    bench.note(format!(
                        "The rules hold only {} different flows.",
                        count(all as u64)
                    ));
                }
                let warmed = if may_drop { all } else { active.min(all) };
                let mut flows = bench.warm_up(&frames, warmed, may_drop)?;
                let active = flows.partition_point(|&flow| (flow as usize) < active).max(1);
                flows.extend(warmed as u32..all as u32);
                Ok(Traffic::new(frames, &flows, active, shape, seed))
            }
        })
    }

    /// Sends the first `flows` once each, and returns those to go on with: all, unless the rules
    /// `may_drop` some on purpose.
    pub fn warm_up(&mut self, frames: &Frames, flows: usize, may_drop: bool) -> Result<Vec<u32>> {
        self.gauge.begin(format!("warming up {} flows", count(flows as u64)));
        let limit = self.settings.warm_up;
        let Roll { present, is_settled } =
            self.attended(|tester, attend| tester.warm_up(frames, flows, limit, attend))?;
        self.gauge.check()?;
        let absent = present.iter().filter(|&&is_present| !is_present).count();
        ensure!(absent < flows, NOTHING_CAME);
        if absent > 0 {
            let share = format!("{} of {} flows", count(absent as u64), count(flows as u64));
            self.note(match (is_settled, may_drop) {
                (false, _) => {
                    format!("The warm-up ended after {limit:?}, before {share} had come back.")
                }
                (true, true) => {
                    format!("The rules do not send {share} to the sink. Those were left out.")
                }
                (true, false) => format!("The switch never forwarded {share}."),
            });
        }
        let is_kept = |&flow: &u32| present[flow as usize] || !(is_settled && may_drop);
        Ok((0..flows as u32).filter(is_kept).collect())
    }

    /// Lends the tester, with an attendant that shows progress and keeps the connection alive.
    fn attended<T>(
        &mut self,
        work: impl FnOnce(&mut Tester, crate::tester::Attend) -> T,
    ) -> Result<T> {
        let mut failure = None;
        let outcome = work(&mut self.tester, &mut |done| {
            let mut tend = |remote: &mut Remote| loop {
                match remote.channel.poll() {
                    Ok(Some(_)) => {}
                    Ok(None) => break,
                    Err(error) => break failure = Some(error),
                }
            };
            self.remote.iter_mut().for_each(&mut tend);
            if failure.is_some() { ControlFlow::Break(()) } else { self.gauge.attend(done) }
        });
        failure.map_or(Ok(outcome), Err)
    }

    /// A trial that may have been cut short.
    fn send(
        &mut self,
        traffic: &mut Traffic,
        offer: Offer,
        arrived: impl FnMut(Arrival),
    ) -> Result<Trial> {
        self.gauge
            .begin(offer.rate.map_or("at full speed".into(), |rate| format!("at {}", pps(rate))));
        self.attended(|tester, attend| tester.run(traffic, offer, arrived, attend))
    }

    pub fn trial_with(
        &mut self,
        traffic: &mut Traffic,
        offer: Offer,
        arrived: impl FnMut(Arrival),
    ) -> Result<Trial> {
        let trial = self.send(traffic, offer, arrived)?;
        self.gauge.check().map(|()| trial)
    }

    pub fn trial(&mut self, traffic: &mut Traffic, rate: Pps) -> Result<Trial> {
        self.trial_with(traffic, self.settings.offer(Some(rate)), |_| {})
    }

    /// Offers all that it may. The rate that is delivered is the switch's top rate.
    pub fn saturate(&mut self, traffic: &mut Traffic) -> Result<Trial> {
        let offer = self.settings.offer(None);
        // The first load sets a switch to work on its caches and its tiers.
        let lead_in = Offer { length: offer.length / 2, ..offer };
        self.part([0.0, 0.3], |bench| bench.trial_with(traffic, lead_in, |_| {}))?;
        let mut trial = self.part([0.3, 1.0], |bench| bench.trial_with(traffic, offer, |_| {}))?;
        ensure!(
            trial.delivered.0 > 0.0,
            "no packet came back within a trial; lengthen --trial, or lower --max-rate"
        );
        // A ceiling that the switch keeps up with is the tester's limit too.
        trial.tester_limited |= offer.rate.is_some() && trial.delivery.loss() < 0.005;
        Ok(trial)
    }

    /// Runs the trial whose latency and timeline head the report, and keeps as much as it gets of it.
    pub fn feature(&mut self, traffic: &mut Traffic, offer: Offer) -> Result<Trial> {
        let (observer, (end, ended)) = (self.observer.clone(), mpsc::channel());
        let (trial, tiers) = thread::scope(|scope| {
            let sampler =
                observer.map(|own| scope.spawn(move || sample_tiers(own, offer.slice(), &ended)));
            let trial = self.send(traffic, offer, |_| {});
            drop::<mpsc::Sender<()>>(end);
            (trial, sampler.and_then(|thread| thread.join().ok()).unwrap_or_default())
        });
        let trial = trial?;
        self.headline(&trial)?;
        for (interval, pair) in self.report.timeline.iter_mut().zip(tiers.windows(2)) {
            interval.tiers = Some(pair[1].since(pair[0]));
        }
        Ok(trial)
    }

    /// Gives the report the latency and the timeline of `trial`.
    pub fn headline(&mut self, trial: &Trial) -> Result<()> {
        let latency = trial.statistics().context(NOTHING_CAME)?;
        let lateness = trial.lateness.value_at_quantile(0.99);
        self.report.notes.retain(|note| !note.starts_with("The tester was held up"));
        if 2 * lateness > latency.p99_ns {
            self.note(format!(
                "The tester was held up: it sent one packet in 100 over {} late, so much of the \
                 latency's tail is its own. Give it a CPU that nothing else uses.",
                time(lateness as f64)
            ));
        }
        self.report.latency.insert(PATH.into(), latency);
        self.report.timeline = trial.timeline(PATH);
        Ok(())
    }

    pub fn figure(&mut self, name: &str, measured: f64, unit: &str, meaning: impl Into<String>) {
        self.report.figures.insert(name.into(), Figure::new(measured, unit, meaning));
    }

    /// A rate that the switch reached in `trial`, and would have exceeded if the tester could.
    pub fn rate_figure(&mut self, name: &str, rate: Pps, trial: &Trial, meaning: &str) {
        let caveat = if trial.tester_limited { "; the tester was the limit" } else { "" };
        self.figure(name, rate.0, "pps", format!("{meaning}{caveat}"));
    }

    pub fn note(&mut self, note: String) {
        if !self.report.notes.contains(&note) {
            self.report.notes.push(note);
        }
    }

    /// Enters `sweep` in the report, in place of what it had of it.
    pub fn publish(&mut self, sweep: &Sweep) {
        self.report.sweeps.retain(|own| own.name != sweep.name);
        self.report.sweeps.push(sweep.clone());
        self.keep();
    }

    /// Hands the watcher what there is so far.
    pub fn keep(&mut self) {
        self.report.run.duration = self.report.run.elapsed();
        self.report.run.interrupted = true;
        self.gauge.watch.keep(&self.report);
    }
}

/// The tiers now, after each `period`, and when `ended` is hung up on.
fn sample_tiers(
    (observer, cpus): (Observer, Vec<usize>),
    period: Duration,
    ended: &mpsc::Receiver<()>,
) -> Vec<Tiers> {
    dpdk::cpu::confine(&cpus).ok();
    let (mut samples, mut next) = (Vec::from_iter(observer.tiers()), Instant::now());
    loop {
        next += period;
        let wait = ended.recv_timeout(next.saturating_duration_since(Instant::now()));
        samples.extend(observer.tiers());
        if wait != Err(mpsc::RecvTimeoutError::Timeout) {
            return samples;
        }
    }
}
