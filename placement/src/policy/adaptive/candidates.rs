//! The cuts that the samples call for, and the packets that are to guide each.

use std::time::Duration;

use flow::{Key, RuleId, RulePath, Sample, Time};
use rustc_hash::FxHashMap;

use crate::Tiers;
use crate::rate::DOUBT;

/// A candidate is forgotten after this long, so that its rate is that of recent traffic.
const LIFETIME: Duration = Duration::from_secs(1);
const SWEEP_PERIOD: Duration = Duration::from_millis(250);
/// The most candidates at once. With more paths than this, none is likely to be busy.
const MAX_CANDIDATES: usize = 1 << 15;
/// With fewer samples, bits on which they agree by chance would pass for the shape of the traffic.
const LEAST_KEYS: usize = 6;
const MOST_KEYS: usize = 32;
/// A failed search of 10,000 rules is not repeated for a second, nor a longer one for up to ten.
const PAUSE_PER_EFFORT: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// The samples of one tick may be this old.
const TICK: Duration = Duration::from_millis(5);

#[derive(Debug, Default)]
pub(super) struct Candidates {
    by_rules: FxHashMap<RulePath, Candidate>,
    next_sweep: Time,
}

/// The traffic of one rule or path that no cut serves.
#[derive(Debug)]
pub(super) struct Candidate {
    since: Time,
    samples: usize,
    packets: u64,
    /// The latest samples, the newest first.
    keys: Vec<Key>,
    /// It makes its next bid when it has so many samples, and this time has come.
    due_at: usize,
    not_before: Time,
}

impl Candidate {
    fn new(now: Time) -> Self {
        Self {
            since: now,
            samples: 0,
            packets: 0,
            keys: Vec::new(),
            due_at: LEAST_KEYS,
            not_before: now,
        }
    }

    pub fn pps(&self, now: Time) -> f32 {
        self.packets as f32 / (now - self.since + TICK).as_secs_f32()
    }

    /// Its keys, led by the one that recurs most. A cut is made around that one.
    pub fn guides(&self) -> Vec<Key> {
        let mut keys = self.keys.clone();
        let copies = |at: &usize| keys.iter().filter(|&key| *key == keys[*at]).count();
        if let Some(commonest) = (0..keys.len()).rev().max_by_key(copies) {
            keys.swap(0, commonest);
        }
        keys
    }

    /// What the rate is at least of a cut that serves so many of the keys.
    pub fn assured_pps(&self, served: usize, now: Time) -> f32 {
        // The first key is served by design.
        let share = served.saturating_sub(1) as f32 / (self.keys.len() - 1) as f32;
        let evidence =
            if served == self.keys.len() { self.samples } else { served.saturating_sub(1) };
        let doubt = DOUBT / (evidence as f32).sqrt();
        self.pps(now) * share * (1.0 - doubt).max(0.0)
    }

    fn is_due(&self, now: Time) -> bool {
        now >= self.not_before && self.samples >= self.due_at && self.keys.len() >= LEAST_KEYS
    }
}

impl Candidates {
    /// Starts to collect samples for a rule that needs too many covers to be promoted whole.
    pub fn want_piece(&mut self, rule: RuleId, now: Time) {
        if self.by_rules.len() < MAX_CANDIDATES {
            self.by_rules.entry([rule].into_iter().collect()).or_insert(Candidate::new(now));
        }
    }

    /// Whether a rule has pieces, or samples are being collected for one.
    pub fn is_cut(&self, rule: RuleId, tiers: &Tiers) -> bool {
        self.by_rules.contains_key(&[rule][..]) || !tiers.cuts.with_rules(&[rule]).is_empty()
    }

    /// Takes a tick's samples, and returns the candidates that should make a bid.
    pub fn observe(&mut self, samples: &[Sample], tiers: &mut Tiers) -> Vec<RulePath> {
        let now = tiers.now();
        if now >= self.next_sweep {
            self.by_rules.retain(|_, candidate| {
                now - candidate.since < LIFETIME || now < candidate.not_before
            });
            self.next_sweep = now + SWEEP_PERIOD;
        }
        let mut due = Vec::new();
        for sample in samples {
            if credit_existing_cut(sample, tiers) {
                continue;
            }
            let Some(candidate) = self.candidate_for(sample, tiers) else { continue };
            candidate.samples += 1;
            candidate.packets += u64::from(sample.packets);
            // Most paths are sampled just once, and their keys would only take memory.
            if candidate.samples > 1 || sample.rules.len() == 1 {
                candidate.keys.truncate(MOST_KEYS - 1);
                candidate.keys.insert(0, sample.key);
            }
            if candidate.is_due(now) {
                due.push(sample.rules.clone());
            }
        }
        due.sort_unstable();
        due.dedup();
        due
    }

    pub fn get(&self, rules: &RulePath) -> Option<&Candidate> {
        self.by_rules.get(rules)
    }

    /// The lookups a second that a cut would save if it served all of a candidate's packets.
    pub fn worth(&self, rules: &RulePath, now: Time) -> f32 {
        self.get(rules).map_or(0.0, |candidate| candidate.pps(now) * rules.len() as f32)
    }

    /// Ends a candidate whose cut is in the fast tier and serves so many of its keys. What that
    /// leaves of the traffic starts anew.
    pub fn fulfil(&mut self, rules: &RulePath, served: usize, now: Time) {
        let Some(old) = self.by_rules.remove(rules) else { return };
        // Its traffic is many separate flows, and a few samples would show none of them twice.
        if 4 * served < old.keys.len() {
            self.by_rules
                .insert(rules.clone(), Candidate { due_at: MOST_KEYS, ..Candidate::new(now) });
        }
    }

    /// Has a candidate whose bid has failed wait for more samples, and the longer the more `effort`
    /// the bid has wasted.
    pub fn postpone(&mut self, rules: &RulePath, effort: usize, now: Time) {
        if let Some(candidate) = self.by_rules.get_mut(rules) {
            candidate.due_at = 4 * candidate.samples;
            candidate.not_before = now + LONGEST_PAUSE.min(PAUSE_PER_EFFORT * effort as u32);
        }
    }

    fn candidate_for(&mut self, sample: &Sample, tiers: &Tiers) -> Option<&mut Candidate> {
        let is_wanted = sample.rules.len() > 1 || !tiers.cuts.with_rules(&sample.rules).is_empty();
        if is_wanted && self.by_rules.len() < MAX_CANDIDATES {
            Some(self.by_rules.entry(sample.rules.clone()).or_insert(Candidate::new(tiers.now())))
        } else {
            self.by_rules.get_mut(&sample.rules)
        }
    }
}

/// A cut that would have served a sample was bypassed. It must not seem idle, or be cut again.
fn credit_existing_cut(sample: &Sample, tiers: &mut Tiers) -> bool {
    // A path may end before its packets do, but a piece of the first rule is no path.
    let shortest = sample.rules.len().min(2);
    let starts = (shortest..=sample.rules.len()).map(|len| &sample.rules[..len]);
    let mut cuts = starts.flat_map(|rules| tiers.cuts.with_rules(rules)).copied();
    let Some(id) = cuts.find(|&id| tiers.cuts.serves(id, &sample.key)) else { return false };
    let now = tiers.now();
    tiers.cuts.note_bypassed(id, sample.packets, now);
    true
}
