//! Whether the search of a table's TCAM entries pays.
//!
//! A miss in the TCAM adds to the cost of a packet. So an lcore that is short of time holds a trial
//! now and then, and until the next one bypasses the TCAM if it was faster without.

use std::time::Duration;

use flow::BURST;

/// A burst of this length means that packets wait for the lcore. Until then it has time to spare.
const BUSY_BURST: usize = BURST / 2;
/// A window ends after this many lookups.
const WINDOW: usize = 4096;
/// The windows of each half of a trial. The fastest counts: the first ones warm the CPU's caches,
/// and any may be interrupted.
const TRIAL: usize = 4;
/// The windows between two trials.
const REST: usize = 32 * TRIAL;
/// A TCAM that saves this share of the lookups pays, and one that saves under that does not.
const SURELY_PAYS: f32 = 0.8;
const NEVER_PAYS: f32 = 0.25;
/// A bypass must take less than this share of the time, so that noise does not decide.
const MARGIN: f32 = 0.97;

/// One lcore's judgement of one table.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bypass {
    stage: Stage,
    windows_left: usize,
    window: Tally,
    /// The least nanoseconds for a lookup in any window of this stage.
    fastest: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    TrySearch,
    /// A bypass wins if its lookups take less than so many nanoseconds.
    TryBypass {
        to_beat: f32,
    },
    Search,
    Bypass,
}

/// What some lookups in one table took and gave.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub lookups: usize,
    /// Those that the TCAM served.
    pub hits: usize,
    /// The lookups in later tables that its paths saved.
    pub saved_later: usize,
    /// Zero outside a trial.
    pub time: Duration,
}

impl Default for Bypass {
    fn default() -> Self {
        Self::start(Stage::TrySearch)
    }
}

impl Bypass {
    /// Whether a burst of this length is subject to the judgement.
    #[inline]
    pub fn applies_to(burst_len: usize) -> bool {
        burst_len >= BUSY_BURST
    }

    #[inline]
    pub fn skips_search(&self) -> bool {
        matches!(self.stage, Stage::TryBypass { .. } | Stage::Bypass)
    }

    /// Whether lookups must be timed.
    #[inline]
    pub fn is_on_trial(&self) -> bool {
        matches!(self.stage, Stage::TrySearch | Stage::TryBypass { .. })
    }

    #[inline]
    pub fn record(&mut self, burst: Tally) {
        self.window.lookups += burst.lookups;
        self.window.hits += burst.hits;
        self.window.saved_later += burst.saved_later;
        self.window.time += burst.time;
        if self.window.lookups >= WINDOW {
            self.end_window();
        }
    }

    fn start(stage: Stage) -> Self {
        let windows_left =
            if matches!(stage, Stage::Search | Stage::Bypass) { REST } else { TRIAL };
        Self { stage, windows_left, window: Tally::default(), fastest: f32::INFINITY }
    }

    #[cold]
    fn end_window(&mut self) {
        let window = std::mem::take(&mut self.window);
        // Without the TCAM, the packets of paths would be looked up in those later tables too.
        let lookups = (window.lookups + window.saved_later) as f32;
        self.fastest = self.fastest.min(window.time.as_nanos() as f32 / lookups);
        self.windows_left -= 1;
        let saved = (window.hits + window.saved_later) as f32 / window.lookups as f32;
        // The first window shows if there is any need to time the others.
        let is_plain =
            self.stage == Stage::TrySearch && !(NEVER_PAYS..SURELY_PAYS).contains(&saved);
        if self.windows_left > 0 && !is_plain {
            return;
        }
        *self = Self::start(match self.stage {
            Stage::TrySearch if saved >= SURELY_PAYS => Stage::Search,
            Stage::TrySearch if saved < NEVER_PAYS => Stage::Bypass,
            Stage::TrySearch => Stage::TryBypass { to_beat: MARGIN * self.fastest },
            Stage::TryBypass { to_beat } if self.fastest < to_beat => Stage::Bypass,
            Stage::TryBypass { .. } => Stage::Search,
            Stage::Search | Stage::Bypass => Stage::TrySearch,
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of the bursts that bypass a TCAM which gives this tally, if a burst takes
    /// `software_ns` without it.
    fn share_bypassed(searched: Tally, software_ns: u64) -> f64 {
        const BURSTS: u32 = 100_000;
        let time = Duration::from_nanos(software_ns);
        let bypassed = Tally { lookups: BURST, time, ..Tally::default() };
        let mut bypass = Bypass::default();
        let mut count = 0;
        for _ in 0..BURSTS {
            count += u32::from(bypass.skips_search());
            bypass.record(if bypass.skips_search() { bypassed } else { searched });
        }
        f64::from(count) / f64::from(BURSTS)
    }

    fn searched(hits: usize, saved_later: usize) -> Tally {
        Tally { lookups: BURST, hits, saved_later, time: Duration::from_nanos(1000) }
    }

    #[test]
    fn a_tcam_that_serves_nearly_all_is_never_bypassed() {
        assert_eq!(share_bypassed(searched(60, 0), 1), 0.0);
    }

    #[test]
    fn one_that_serves_nearly_nothing_is_searched_only_on_trial() {
        assert!((0.99..1.0).contains(&share_bypassed(searched(3, 0), 9000)));
    }

    #[test]
    fn in_between_the_faster_way_wins() {
        assert!(share_bypassed(searched(32, 0), 900) > 0.95);
        assert!(share_bypassed(searched(32, 0), 1000) < 0.05);
    }

    #[test]
    fn the_lookups_that_paths_save_in_later_tables_count() {
        assert!(share_bypassed(searched(8, 32), 900) < 0.05);
    }
}
