//! The tiers under a policy.

use std::time::Duration;

use flow::{CutId, Pps, RuleId, Sample, Sighting, Tier, Time};
use rustc_hash::FxHashMap;

use crate::board::{Board, State};
use crate::policy::Chooser;
use crate::{Backend, Config, CutLimits, Reading, Reason, Rule, Tie, Tiers};

/// The most TCAM rules that one tick reads, and how often each is read if that allows.
const PAGE: usize = 2048;
const TCAM_PERIOD: Duration = Duration::from_millis(100);
/// A rule that is sighted this often in one tick may have a burst.
const BURST_SIGHTINGS: u32 = 4;

/// Neither tier has room for the rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("neither tier has room for the rule; delete rules, or raise a tier's size or the budget")]
pub struct Full;

/// What the tiers hold, and what has happened to them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    /// The rules in the TCAM.
    pub tcam_rules: u64,
    /// The rules in the software table.
    pub software_rules: u64,
    /// The TCAM entries that stand in for software rules.
    pub covers: u64,
    /// The slots that rules, covers and cuts take.
    pub used_slots: u64,
    /// The moves of a slot within the TCAM.
    pub slot_moves: u64,
    /// The moves from the TCAM to the software table.
    pub demotions: u64,
    /// The moves from the software table to the TCAM.
    pub promotions: u64,
    /// The rules that were refused for lack of room.
    pub rejected: u64,
    /// The packet rate of all software rules together.
    pub software_load: Pps,
    /// Whether that is above [`Placement::software_limit`].
    pub is_overloaded: bool,
    /// How often it has risen above that.
    pub overloads: u64,
}

/// Places rules in the tiers, and moves them as their rates demand.
///
/// It reads the counters of the TCAM's rules in turn, and those of a software rule only when that
/// is sighted. So its work follows the traffic, not the size of the software table.
#[derive(Debug)]
pub struct Placement {
    pub(crate) state: State,
    chooser: Box<dyn Chooser>,
    capacity: Option<Pps>,
    last_tick: Option<Time>,
    /// Where the pass over the TCAM's rules goes on, and when the next may begin.
    resume: Option<RuleId>,
    next_pass: Time,
    /// Where the pass over the cuts goes on.
    resume_cuts: Option<CutId>,
    rejected: u64,
}

impl Placement {
    /// Empty tiers.
    pub fn new(config: Config) -> Self {
        let (tiers, chooser) = (Tiers::new(config.tcam.clone()), config.policy.chooser());
        let (rates, load) = Default::default();
        let state =
            State { config, tiers, rates, load, demotions: 0, promotions: 0, is_forced: false };
        Self {
            state,
            chooser,
            capacity: None,
            last_tick: None,
            resume: None,
            next_pass: Time(0),
            resume_cuts: None,
            rejected: 0,
        }
    }

    /// The settings.
    pub fn config(&self) -> &Config {
        &self.state.config
    }

    /// Takes new settings, all but the TCAM's design. No rule is refused or moved for them at once.
    pub fn reconfigure(&mut self, config: Config) {
        if config.policy != self.config().policy {
            self.chooser = config.policy.chooser();
        }
        self.state.config = Config { tcam: self.config().tcam.clone(), ..config };
    }

    /// Lets the adaptive policy put cuts in the fast tier, while its settings are
    /// [unconstrained](Config::is_unconstrained).
    pub fn allow_cuts(&mut self, limits: CutLimits) {
        self.state.tiers.cuts.limits = limits;
    }

    /// The rules, and where they are.
    pub fn tiers(&self) -> &Tiers {
        &self.state.tiers
    }

    /// What the tiers hold, and what has happened to them.
    pub fn counts(&self) -> Counts {
        let State { tiers, load, demotions, promotions, .. } = &self.state;
        Counts {
            tcam_rules: tiers.tcam_rules() as u64,
            software_rules: tiers.software_rules() as u64,
            covers: tiers.covers() as u64,
            used_slots: tiers.tcam().used() as u64,
            slot_moves: tiers.tcam().moves(),
            demotions: *demotions,
            promotions: *promotions,
            rejected: self.rejected,
            software_load: load.pps(),
            is_overloaded: load.is_over(),
            overloads: load.overloads,
        }
    }

    /// A rule's rate, given its counters as they are now. Panics as [`Tiers::rule`] does.
    pub fn rate(&self, id: RuleId, reading: Reading) -> Pps {
        self.rate_until(id, reading, None)
    }

    /// The same from counters that are complete only up to a time.
    pub fn rate_until(&self, id: RuleId, reading: Reading, complete_until: Option<Time>) -> Pps {
        let time = reading.true_at(complete_until, self.tiers().now());
        let own = self.state.rates.get(id).read(reading, time).pps();
        let by_cuts: f64 = self.tiers().cuts_of(id).map(|(cut, _)| self.cut_rate(cut).0).sum();
        Pps(f64::from(own) + by_cuts)
    }

    /// The rate of the packets that a cut serves.
    ///
    /// # Panics
    ///
    /// If the fast tier has no such cut.
    pub fn cut_rate(&self, id: CutId) -> Pps {
        Pps(self.tiers().cuts.served_pps(id).into())
    }

    /// The rate above which the software tier is overloaded: its budget or its capacity.
    pub fn software_limit(&self) -> Option<Pps> {
        let limits = self.config().software_budget.into_iter().chain(self.capacity);
        limits.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Says what rate the software tier can serve.
    pub fn set_software_capacity(&mut self, capacity: Option<Pps>) {
        self.capacity = capacity;
    }

    /// Sets the time of the changes that follow.
    pub fn set_time(&mut self, now: Time) {
        self.state.tiers.set_time(now);
    }

    /// Places a rule under an id that is not in use, and returns the tier that serves it. Other
    /// rules may move, even if this fails.
    pub fn add(&mut self, id: RuleId, rule: Rule, backend: &mut dyn Backend) -> Result<Tier, Full> {
        self.state.tiers.define(id, rule);
        self.state.rates.start(id, self.state.tiers.now());
        self.place(id, backend)
    }

    /// Counts a rule as refused. That is the caller's word, as it may make room and add it again.
    pub fn count_rejection(&mut self) {
        self.rejected += 1;
    }

    /// Removes a rule.
    pub fn remove(&mut self, id: RuleId, backend: &mut dyn Backend) {
        Board { state: &mut self.state, backend }.remove(id);
    }

    /// Notes that a rule has other instructions, which ends the cuts that it is in.
    pub fn revise(&mut self, id: RuleId, backend: &mut dyn Backend) {
        self.state.tiers.remove_cuts_naming(id, backend);
    }

    /// Takes back a removal. This cannot fail: if need be, the software tier exceeds its limits.
    pub fn restore(&mut self, id: RuleId, backend: &mut dyn Backend) -> Tier {
        self.place(id, backend).unwrap_or_else(|Full| {
            self.state.is_forced = true;
            let placed = self.place(id, backend);
            self.state.is_forced = false;
            placed.unwrap_or_else(|Full| {
                Board { state: &mut self.state, backend }.force_into_software(id);
                Tier::Software
            })
        })
    }

    /// What binds a rule to a tier.
    pub fn tie(&self, id: RuleId) -> Option<Tie> {
        self.tiers().rule(id).tie
    }

    /// Binds a rule that was removed anew, before it is placed again or restored.
    pub fn set_tie(&mut self, id: RuleId, tie: Option<Tie>) {
        self.state.tiers.set_tie(id, tie);
    }

    /// Places a rule that was removed, as if it were new.
    pub fn place(&mut self, id: RuleId, backend: &mut dyn Backend) -> Result<Tier, Full> {
        let board = &mut Board { state: &mut self.state, backend };
        let is_placed = loop {
            let is_placed = match board.tiers.rule(id).tie {
                _ if board.tiers.rule(id).is_pinned_to_tcam() => board.force_into_tcam(id),
                Some(Tie::Pinned(Tier::Software)) => board.add_to_software(id, Reason::Pinned),
                _ => self.chooser.admit(board, id),
            };
            // No rule is refused for the sake of a cut.
            if is_placed || !board.evict_slowest_cut() {
                break is_placed;
            }
        };
        is_placed.then(|| self.tiers().rule(id).served_by()).ok_or(Full)
    }

    /// Hands the rules whose TCAM writes have taken effect by `now` to the TCAM.
    pub fn land(&mut self, now: Time, backend: &mut dyn Backend) {
        self.state.tiers.land(now, backend);
    }

    /// Takes every TCAM write so far as done, as before a device starts.
    pub fn settle(&mut self, backend: &mut dyn Backend) {
        self.state.tiers.land_all(backend);
    }

    /// Takes the sightings since the last tick, measures the rates that are due, and lets the
    /// policy move rules. Its work is bounded.
    pub fn tick(&mut self, now: Time, sightings: &[Sighting], backend: &mut dyn Backend) {
        self.review(now, sightings, &[], backend);
    }

    /// The same with whole samples, from which cuts can be made.
    pub fn tick_sampled(&mut self, now: Time, samples: &[Sample], backend: &mut dyn Backend) {
        let sightings: Vec<Sighting> = samples.iter().filter_map(Sample::sighting).collect();
        let samples = if self.state.allows_cuts() { samples } else { &[] };
        self.review(now, &sightings, samples, backend);
    }

    fn review(
        &mut self,
        now: Time,
        sightings: &[Sighting],
        samples: &[Sample],
        backend: &mut dyn Backend,
    ) {
        self.set_time(now);
        let span = now - self.last_tick.replace(now).unwrap_or(now);
        let due = self.due_in_tcam(now);
        let due_cuts = self.due_cuts();
        let limit = self.software_limit();
        let board = &mut Board { state: &mut self.state, backend };
        due.into_iter().for_each(|id| board.measure(id));
        due_cuts.into_iter().for_each(|id| board.measure_cut(id));
        // New settings may have ruled cuts out.
        while !board.allows_cuts() && board.evict_slowest_cut() {}
        for _ in 0..PAGE {
            let Some(id) = board.state.rates.end_trial(now) else { break };
            board.measure(id);
        }
        let packets = sightings.iter().map(|sighting| u64::from(sighting.packets)).sum();
        board.state.load.observe(packets, span, limit);
        let seen = measure_sighted(board, sightings, span);
        self.chooser.review(board, seen, samples);
        board.state.tiers.land(now, board.backend);
    }

    fn due_in_tcam(&mut self, now: Time) -> Vec<RuleId> {
        if self.resume.is_none() && now >= self.next_pass {
            (self.resume, self.next_pass) = (Some(RuleId(0)), now + TCAM_PERIOD);
            self.resume_cuts.get_or_insert(CutId(0));
        }
        let residents = self.resume.map(|first| self.state.rates.residents(first));
        let mut ids = residents.into_iter().flatten();
        let page = ids.by_ref().take(PAGE).collect();
        self.resume = ids.next();
        page
    }

    fn due_cuts(&mut self) -> Vec<CutId> {
        let cuts = self.resume_cuts.map(|first| self.state.tiers.cuts.iter(first));
        let mut ids = cuts.into_iter().flatten().map(|(id, _)| id);
        let page = ids.by_ref().take(PAGE).collect();
        self.resume_cuts = ids.next();
        page
    }
}

/// Measures the software rules that were sighted, and returns those of them that could move.
fn measure_sighted(board: &mut Board, sightings: &[Sighting], span: Duration) -> Vec<RuleId> {
    let mut tallies = FxHashMap::<RuleId, (u32, f32)>::default();
    for sighting in sightings.iter().filter(|seen| board.is_in(seen.rule, Tier::Software)) {
        let (times, packets) = tallies.entry(sighting.rule).or_default();
        (*times, *packets) = (*times + 1, *packets + sighting.packets as f32);
    }
    let (span_ms, now) = (span.as_millis().try_into().unwrap_or(u32::MAX), board.tiers.now());
    for (&id, &(times, packets)) in &tallies {
        let (rate, reading) = (board.rates.get(id), board.backend.read(id));
        let rate = match times {
            ..BURST_SIGHTINGS => rate.read(reading, now),
            _ => rate.read_burst(reading, packets, span_ms, now),
        };
        board.state.rates.set(id, rate);
    }
    tallies.into_keys().filter(|&id| board.tiers.rule(id).is_free()).collect()
}
