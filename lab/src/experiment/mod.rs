//! The papers' experiments, and the comparison of the placement policies, on the real pipeline.

mod caching;
mod multipath;
mod pard;
mod placement;
mod policies;
mod timely;

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use flow::{Action, Field, FieldMatch, Instructions, Match, TableId, ether_type};
use openflow::FlowMod;
use rayon::prelude::*;
use report::{Figure, Progress, Report, Run, Watch};
use statrs::distribution::{ContinuousCDF, StudentsT};

pub use self::caching::Caching;
pub use self::multipath::Multipath;
pub use self::pard::Pard;
pub use self::placement::Placement;
pub use self::policies::Policies;
pub use self::timely::Timely;
use crate::testbed::OUTPUT;
use crate::{Error, tester};

/// An experiment, ready to run. It prints as an introduction to its report.
pub trait Experiment: fmt::Display {
    /// Runs it. If that is interrupted, the report has the results that were complete.
    fn run(&self, watch: &dyn Watch) -> Result<Report, Error>;
}

/// How long an experiment may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// Under 45 seconds.
    Quick,
    /// As long as the paper's, where it says.
    Full,
}

/// The rule that sends one of the tester's flows to the sink.
fn rule_for(flow: u32) -> FlowMod {
    let conditions = [
        FieldMatch::exact(Field::EthType, ether_type::IPV4),
        FieldMatch::exact(Field::Ipv4Src, tester::source(flow).to_bits()),
    ];
    let matches = Match::new(conditions).expect("the address has its prerequisite");
    FlowMod::add(TableId(0), 1, matches, Instructions::apply([Action::output(OUTPUT)]))
}

/// Runs `trial` on each of `cases`, on all CPUs, and returns the results in their order. After an
/// interruption the others have none.
fn in_parallel<C: Sync, R: Send>(
    cases: &[C],
    watch: &dyn Watch,
    trial: impl Fn(&C) -> Result<R, Error> + Sync,
) -> Result<Vec<Option<R>>, Error> {
    let finished = AtomicUsize::new(0);
    let announce = |done: usize| {
        let doing = format!("{done} of {} runs in virtual time", cases.len());
        watch.tell(Progress { doing, done: done as f64 / cases.len() as f64 });
    };
    announce(0);
    let run = |case| trial(case).inspect(|_| announce(finished.fetch_add(1, Relaxed) + 1));
    let unless_interrupted = |case| (!watch.is_interrupted()).then(|| run(case)).transpose();
    cases.par_iter().with_max_len(1).map(unless_interrupted).collect()
}

/// A watcher, for the work between two shares of the whole.
struct Part<'a>(&'a dyn Watch, [f64; 2]);

impl Watch for Part<'_> {
    fn tell(&self, progress: Progress) {
        let [from, to] = self.1;
        self.0.tell(Progress { done: from + progress.done * (to - from), ..progress });
    }

    fn is_interrupted(&self) -> bool {
        self.0.is_interrupted()
    }
}

/// The report of a `run` in virtual time that has just ended.
fn virtual_report(run: Run) -> Report {
    Report::new(Run {
        duration: run.elapsed(),
        vector_code: classifier::Isa::best().name().into(),
        clock: "virtual".into(),
        ..run
    })
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0));
    sum / count
}

/// The mean of some independent `values`, with its 95% confidence interval if there are several.
fn estimate(
    values: impl IntoIterator<Item = f64>,
    unit: &str,
    meaning: impl Into<String>,
) -> Figure {
    let values = Vec::from_iter(values);
    let (middle, freedom) = (mean(values.iter().copied()), values.len() as f64 - 1.0);
    let error = (mean(values.iter().map(|value| (value - middle).powi(2))) / freedom).sqrt();
    let margin = StudentsT::new(0.0, 1.0, freedom).ok().map(|t| t.inverse_cdf(0.975) * error);
    Figure { margin: margin.filter(|own| own.is_finite()), ..Figure::new(middle, unit, meaning) }
}

/// The percentage by which `value` is below `baseline`.
fn saving(value: f64, baseline: f64) -> f64 {
    100.0 * (1.0 - value / baseline)
}

/// Runs `fabric` in real time while `work` runs beside it.
fn beside<T: Send>(fabric: &mut fabric::Fabric, work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            fabric.run_for(std::time::Duration::from_millis(10));
        }
        worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_margin_is_students_and_one_value_has_none() {
        let figure = estimate([1.0, 2.0, 3.0, 4.0], "", "");
        assert!(
            figure.measured == 2.5 && (figure.margin.unwrap() - 2.054).abs() < 1e-3,
            "{figure:?}"
        );
        assert_eq!(estimate([1.0], "", "").margin, None);
    }
}
