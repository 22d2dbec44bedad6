//! One rule's packet rate, from readings of its counters.
//!
//! A sample runs from one last packet to another, so a slow, steady flow is measured exactly, and
//! readings may come at any pace.

use flow::{Pps, Time};

use crate::Reading;

/// A rate is the mean since its traffic last changed, and at most a moving average over this long.
const MEMORY_MS: u32 = 1000;
/// A rate that has decayed below this is zero.
const NEGLIGIBLE_PPS: f32 = 0.1;
/// So many packets too many, or too few, are no chance: the traffic has changed.
const TELLING: f32 = 16.0;
/// The seconds in which the rate of a rule that has plainly stopped falls to 1/e.
const STOPPING: f32 = 0.15;
/// A burst is this many times the known rate.
const BURST_FACTOR: f32 = 8.0;
/// The standard errors between a rate and what is assured of it.
pub(crate) const DOUBT: f32 = 1.5;

/// The counter and the clock are kept to their low bits, as only their differences matter.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rate {
    /// The rate up to the last packet.
    mean: f32,
    /// That, lowered for the silence since.
    current: f32,
    packets: u32,
    /// The time of the last packet, or of the last reading if the rule is idle.
    anchor_ms: u32,
    observed_ms: u16,
}

impl Rate {
    pub fn new(now: Time) -> Self {
        Self { anchor_ms: millis(now), ..Self::default() }
    }

    /// A rate that samples suggest. The first readings soon outweigh it.
    pub fn expected(pps: f32, now: Time) -> Self {
        const WEIGHT_MS: u32 = 50;
        Self::at(Reading { packets: 0, last_hit: now }, pps, WEIGHT_MS)
    }

    pub fn pps(self) -> f32 {
        self.current
    }

    /// What the rate is at least, if its packets come at random. Any traffic beats none.
    pub fn assured(self) -> f32 {
        let error = (self.current * 1000.0 / f32::from(self.observed_ms.max(1))).sqrt();
        (self.current - DOUBT * error).max(self.current.min(NEGLIGIBLE_PPS))
    }

    /// How much of the rate an average over the last second has seen.
    pub fn established(self) -> Pps {
        Pps(f64::from(self.current) * f64::from(self.observed_ms) / f64::from(MEMORY_MS))
    }

    /// The rate after a reading.
    pub fn read(self, reading: Reading, now: Time) -> Self {
        let span_ms = self.since_anchor(reading.last_hit);
        let counted = match self.news(reading) {
            0.0 => self,
            packets if self.mean == 0.0 || span_ms > 2 * MEMORY_MS => {
                // They came at any time since the anchor, so the next sample overrules this one.
                let seconds = self.since_anchor(now).max(1) as f32 / 1000.0;
                Self::at(reading, ((packets - 1.0) / seconds).max(packets / seconds.max(1.0)), 0)
            }
            _ if span_ms == 0 => self,
            packets => self.averaged(reading, packets, span_ms),
        };
        counted.after_silence(now)
    }

    /// The rate after a reading, of which about `sampled` packets came in the last `span_ms`.
    pub fn read_burst(self, reading: Reading, sampled: f32, span_ms: u32, now: Time) -> Self {
        let pps = sampled.min(self.news(reading)) * 1000.0 / span_ms.max(1) as f32;
        let known = self.after_silence(now).current;
        if pps > BURST_FACTOR * known {
            Self::at(reading, pps, span_ms)
        } else {
            self.read(reading, now)
        }
    }

    fn at(reading: Reading, mean: f32, observed_ms: u32) -> Self {
        Self {
            mean,
            current: mean,
            packets: reading.packets as u32,
            anchor_ms: millis(reading.last_hit),
            observed_ms: observed_ms.min(MEMORY_MS) as u16,
        }
    }

    fn averaged(self, reading: Reading, packets: f32, span_ms: u32) -> Self {
        let expected = self.mean * span_ms as f32 / 1000.0;
        let (more, fewer) = (packets.max(expected), packets.min(expected));
        let has_changed = more >= TELLING && more > 4.0 * fewer;
        let observed_ms = span_ms + if has_changed { 0 } else { self.observed_ms.into() };
        let weight = (span_ms as f32 / observed_ms.min(MEMORY_MS) as f32).min(1.0);
        let sample = packets * 1000.0 / span_ms as f32;
        Self::at(reading, self.mean + (sample - self.mean) * weight, observed_ms)
    }

    fn after_silence(self, now: Time) -> Self {
        let silence = self.since_anchor(now) as f32 / 1000.0;
        let overdue = (silence - 2.0 / self.mean).max(0.0);
        let decay = if silence * self.mean >= TELLING { STOPPING } else { 1.0 };
        match self.mean * (-overdue / decay).exp() {
            ..NEGLIGIBLE_PPS => Self { packets: self.packets, ..Self::new(now) },
            current => Self { current, ..self },
        }
    }

    fn news(self, reading: Reading) -> f32 {
        (reading.packets as u32).wrapping_sub(self.packets) as f32
    }

    /// Zero for an earlier time: an lcore may read its clock just before the agent does.
    fn since_anchor(self, time: Time) -> u32 {
        (millis(time).wrapping_sub(self.anchor_ms) as i32).max(0) as u32
    }
}

fn millis(time: Time) -> u32 {
    (time.0 / 1_000_000) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads every 100 ms up to `end_ms` a rule whose packets come at these times.
    fn measure(packets: impl Iterator<Item = u64>, end_ms: u64) -> Rate {
        let (packets, at): (Vec<u64>, _) = (packets.collect(), |ms: u64| Time(ms * 1_000_000));
        (1..=end_ms / 100).map(|tenth| tenth * 100).fold(Rate::new(Time(0)), |rate, now| {
            let past = &packets[..packets.partition_point(|&ms| ms <= now)];
            let last_hit = at(past.last().copied().unwrap_or(0));
            rate.read(Reading { packets: past.len() as u64, last_hit }, at(now))
        })
    }

    #[test]
    fn a_steady_flow_is_measured_exactly_from_its_second_reading() {
        for gap in [8, 40, 125, 250] {
            let rate = measure((3..1000).step_by(gap), 300);
            assert!((rate.pps() - 1000.0 / gap as f32).abs() < 0.01, "{gap}: {rate:?}");
        }
    }

    #[test]
    fn a_busy_rule_that_stops_is_idle_within_two_seconds() {
        assert!(measure(0..1000, 1300).pps() < 200.0);
        assert_eq!(measure(0..1000, 3000).pps(), 0.0);
    }

    #[test]
    fn a_plain_change_is_followed_at_once() {
        let rate = measure((0..2000).step_by(100).chain(2000..2200), 2200);
        assert!(rate.pps() > 900.0, "{rate:?}");
    }

    #[test]
    fn a_few_packets_assure_no_rate() {
        let pair = measure([99, 101].into_iter(), 200);
        assert!(pair.pps() > 100.0 && pair.assured() < 1.0, "{pair:?}");
        assert!(measure(0..2000, 2000).assured() > 940.0);
    }
}
