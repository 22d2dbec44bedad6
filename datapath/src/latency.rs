//! How long packets take from receive to transmit.

use std::time::Duration;

use flow::Tier;
use hdrhistogram::Histogram;

use crate::counters::{Counter, defaults};

/// The way that a packet took. Of several that apply, the last in this order names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Path {
    /// The fast tier found every rule that it met.
    Tcam,
    /// Software handled it in at least one table.
    Software,
    /// It was forwarded, and the controller was told as well.
    Speculated,
    /// It came in a packet-out.
    Controller,
}

impl Path {
    /// Every path.
    pub const ALL: [Path; 4] = [Path::Tcam, Path::Software, Path::Speculated, Path::Controller];

    /// The path's key in reports.
    pub const fn name(self) -> &'static str {
        match self {
            Path::Tcam => "tcam",
            Path::Software => "software",
            Path::Speculated => "speculated",
            Path::Controller => "controller",
        }
    }
}

impl From<Tier> for Path {
    #[inline]
    fn from(tier: Tier) -> Path {
        match tier {
            Tier::Tcam => Path::Tcam,
            Tier::Software => Path::Software,
        }
    }
}

/// Each doubling of latency is cut into 2 to this power steps: three significant digits.
const STEP_BITS: u32 = 10;
/// About 69 seconds. Longer times are recorded as this.
const MAX_NANOS: u64 = (1 << 36) - 1;

/// The buckets of an HDR histogram, as counters that can be read while the lcore records.
/// `hdrhistogram`'s own way to share one makes the recording thread lock and allocate.
#[derive(Debug)]
pub(crate) struct Recorder(Box<[Counter]>);

impl Default for Recorder {
    fn default() -> Self {
        Self(defaults(bucket_of(MAX_NANOS) + 1))
    }
}

impl Recorder {
    /// One without buckets, which may be merged and must record nothing.
    pub fn unused() -> Self {
        Self(Box::default())
    }

    #[inline]
    pub fn record(&self, latency: Duration, packets: usize) {
        let nanos = latency.as_nanos().min(MAX_NANOS.into()) as u64;
        self.0[bucket_of(nanos)].add(packets as u64);
    }

    /// The sum of `recorders`, in nanoseconds.
    pub fn merge<'a>(recorders: impl Iterator<Item = &'a Recorder>) -> Histogram<u64> {
        let mut histogram = Histogram::new_with_max(MAX_NANOS, 3).expect("the bounds are valid");
        for (bucket, counter) in recorders.flat_map(|recorder| recorder.0.iter().enumerate()) {
            match counter.get() {
                0 => {}
                count => histogram.saturating_record_n(lowest_in(bucket), count),
            }
        }
        histogram
    }
}

#[inline]
fn bucket_of(nanos: u64) -> usize {
    let shift = (nanos | 1 << STEP_BITS).ilog2() - STEP_BITS;
    ((u64::from(shift) << STEP_BITS) + (nanos >> shift)) as usize
}

fn lowest_in(bucket: usize) -> u64 {
    let shift = (bucket as u64 >> STEP_BITS).saturating_sub(1);
    (bucket as u64 - (shift << STEP_BITS)) << shift
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recorder_gives_the_histogram_that_direct_recording_would() {
        let recorder = Recorder::default();
        let mut direct = Recorder::merge(std::iter::empty());
        let edges = (1..36).flat_map(|power| [(1 << power) - 1, 1 << power, (1 << power) + 1]);
        for nanos in edges.chain((0..5000).map(|n| n * n * 997)) {
            recorder.record(Duration::from_nanos(nanos), 3);
            direct.record_n(nanos, 3).unwrap();
        }
        assert_eq!(Recorder::merge([&recorder].into_iter()), direct);
    }

    #[test]
    fn a_latency_beyond_the_range_is_still_counted() {
        let recorder = Recorder::default();
        recorder.record(Duration::MAX, 1);
        let histogram = Recorder::merge([&recorder].into_iter());
        assert_eq!((histogram.len(), histogram.max()), (1, MAX_NANOS));
    }
}
