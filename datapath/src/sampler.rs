//! Samples of the packets that one entry of the fast tier did not serve.
//!
//! From them the agent learns which software rules are busy, which parts of them the traffic uses,
//! and which paths it takes through the tables. Up to some 50,000 packets a second of each kind,
//! every packet is a sample. Above that, a random one in so many is.

use std::time::Duration;

use classifier::{Hit, Lanes};
use flow::{BURST, Keys, RulePath, Sample, Time};
use rtrb::{Consumer, Producer, RingBuffer};

const RING: usize = 2048;
/// The stride is set anew after each window, for about so many samples in the next.
const WINDOW: Duration = Duration::from_millis(1);
const PER_WINDOW: u64 = 50;

pub(crate) struct Sampler {
    ring: Producer<Sample>,
    software: Picker,
    paths: Picker,
    /// The samples of the burst in progress whose paths are being noted, each with its lane.
    followed: Vec<(usize, Sample)>,
}

/// Picks packets from a stream of them.
#[derive(Default)]
struct Picker {
    /// The packets since the last sample that was taken.
    unreported: u32,
    /// How many packets pass before the next sample.
    skip: u32,
    /// The mean distance between samples.
    stride: u32,
    window: Window,
    random: u32,
}

#[derive(Default)]
struct Window {
    start: Time,
    packets: u64,
    samples: u64,
}

pub(crate) fn channel() -> (Sampler, Consumer<Sample>) {
    let (ring, samples) = RingBuffer::new(RING);
    let followed = Vec::with_capacity(BURST);
    (Sampler { ring, software: Picker::new(), paths: Picker::new(), followed }, samples)
}

impl Sampler {
    /// Takes the packets of a burst that the software table has found rules for.
    #[inline]
    pub fn observe_software(&mut self, lanes: Lanes, keys: &Keys, hits: &[Hit; BURST], now: Time) {
        self.software.pick(lanes, now, |lane, packets| {
            let rules = RulePath::from_iter([hits[lane].rule()]);
            self.ring.push(Sample { key: keys.get(lane), rules, packets }).is_ok()
        });
    }

    /// Picks the packets to follow from those that have a rule in the first table.
    #[inline]
    pub fn start_paths(&mut self, lanes: Lanes, keys: &Keys, now: Time) {
        self.paths.pick(lanes, now, |lane, packets| {
            let sample = Sample { key: keys.get(lane), rules: RulePath::new(), packets };
            self.followed.push((lane, sample));
            true
        });
    }

    /// Notes the rules that `lanes` have got in a table.
    #[inline]
    pub fn extend_paths(&mut self, lanes: Lanes, hits: &[Hit; BURST]) {
        for (lane, sample) in &mut self.followed {
            if lanes.contains(*lane) && !sample.rules.is_full() {
                sample.rules.push(hits[*lane].rule());
            }
        }
    }

    /// Reports the followed packets that have met more than one rule.
    #[inline]
    pub fn finish_paths(&mut self) {
        for (_, sample) in self.followed.drain(..) {
            if sample.rules.len() > 1 {
                // A full ring only makes the paths seem less busy.
                self.ring.push(sample).ok();
            }
        }
    }
}

impl Picker {
    fn new() -> Self {
        Self { stride: 1, random: 1, ..Self::default() }
    }

    /// Calls `take` with each picked lane and the packets that it stands for. If that returns
    /// false, the next sample stands for those too.
    #[inline]
    fn pick(&mut self, lanes: Lanes, now: Time, take: impl FnMut(usize, u32) -> bool) {
        if now >= self.window.start + WINDOW {
            self.next_window(now);
        }
        let count = lanes.count() as u32;
        self.window.packets += u64::from(count);
        if count <= self.skip {
            self.pass(count);
        } else {
            self.sample(lanes, take);
        }
    }

    #[inline]
    fn pass(&mut self, packets: u32) {
        self.skip -= packets;
        self.unreported = self.unreported.saturating_add(packets);
    }

    #[inline(never)]
    fn sample(&mut self, lanes: Lanes, mut take: impl FnMut(usize, u32) -> bool) {
        let mut left = lanes.count() as u32;
        let mut lanes = lanes.into_iter();
        while let Some(lane) = lanes.nth(self.skip as usize) {
            left -= self.skip + 1;
            let packets = self.unreported.saturating_add(self.skip + 1);
            self.unreported = if take(lane, packets) { 0 } else { packets };
            self.window.samples += 1;
            // A surge must not fill the ring before its window ends.
            if self.window.samples.is_multiple_of(2 * PER_WINDOW) {
                self.stride = self.stride.saturating_mul(4);
            }
            self.random = self.random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            self.skip =
                ((u64::from(self.random) * u64::from(self.longest_skip() + 1)) >> 32) as u32;
        }
        self.pass(left);
    }

    #[inline(never)]
    fn next_window(&mut self, now: Time) {
        let windows = (now - self.window.start).div_duration_f64(WINDOW);
        self.stride = ((self.window.packets as f64 / windows) as u32 / PER_WINDOW as u32).max(1);
        self.skip = self.skip.min(self.longest_skip());
        self.window = Window { start: now, ..Window::default() };
    }

    fn longest_skip(&self) -> u32 {
        (self.stride - 1).min(1 << 20) * 2
    }
}

#[cfg(test)]
mod tests {
    use flow::{Rank, RuleId};

    use super::*;

    /// The samples of 20 ms of bursts, one in every `gap_ns`, in which lane 5 has rule 1.
    fn samples(gap_ns: usize) -> Vec<Sample> {
        let hit = |lane| Hit::new(Rank { priority: 0, id: RuleId(u32::from(lane == 5)) }, 0);
        let hits = std::array::from_fn(hit);
        let keys = Keys::default();
        let (mut sampler, mut ring) = channel();
        for now in (0..20_000_000).step_by(gap_ns) {
            sampler.observe_software(Lanes::first(8), &keys, &hits, Time(now));
        }
        std::iter::from_fn(|| ring.pop().ok()).collect()
    }

    #[test]
    fn light_traffic_is_reported_packet_by_packet() {
        let samples = samples(200_000);
        assert_eq!((samples.len(), samples.iter().all(|one| one.packets == 1)), (800, true));
    }

    #[test]
    fn heavy_traffic_is_sampled_fairly_and_its_total_is_kept() {
        let samples = samples(1000);
        assert!((800..1500).contains(&samples.len()), "{}", samples.len());
        let total: u32 = samples.iter().map(|one| one.packets).sum();
        assert!((159_600..=160_000).contains(&total), "{total}");
        let share = samples.len() / samples.iter().filter(|one| one.rules[0].0 == 1).count();
        assert!((6..=9).contains(&share), "one in {share}");
    }
}
