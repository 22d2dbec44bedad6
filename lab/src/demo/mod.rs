//! The demo: reactive forwarding against PARD, a TCAM that is too small for its rules, and the speed
//! that migration gives a large table.

mod charts;
mod figures;
mod first_packets;
mod migration;
mod speed;

use std::fmt;
use std::time::Duration;

use report::{Progress, Report, Run, Watch};
use serde_json::json;
use switch::Idle;

use crate::{Error, Testbed};

const TCAM_ENTRIES: u32 = 256;
/// The longest sleep of an lcore that has to share its CPU.
const SHARED_CPU_SLEEP: Duration = Duration::from_micros(50);

/// The demo, ready to run. It prints as an introduction to its report.
pub struct Demo {
    testbed: Testbed,
    run: Run,
    /// The settings of the switch that gets the large table.
    large: switch::Config,
}

/// Announces a step and its planned length, unless the demo is interrupted.
type Announce<'a> = &'a mut dyn FnMut(String, Duration) -> Result<(), Error>;

impl Demo {
    /// How long its traffic is planned to last.
    const LENGTH: Duration =
        first_packets::LENGTH.saturating_add(migration::LENGTH).saturating_add(speed::LENGTH);

    /// Starts the switch and the controller, as [`Testbed::start`] does.
    pub fn start() -> Result<Self, Error> {
        // A quota can leave a process less than two CPUs' time on a machine with many.
        let cpus = std::thread::available_parallelism().map_or(1, usize::from);
        let idle = if cpus > 1 { Idle::Poll } else { Idle::Sleep(SHARED_CPU_SLEEP) };
        let large = switch::Config { idle, ..switch::Config::default() };
        let mut config = large.clone();
        config.placement.tcam.slots = TCAM_ENTRIES as usize;
        let settings = json!({
            "tcam_entries": TCAM_ENTRIES,
            "lcores": config.lcores,
            "lcore_sleeps": idle != Idle::Poll,
            "first_packets": first_packets::settings(),
            "migration": migration::settings(),
            "large_table": speed::settings(),
        });
        let run = Run { config: settings, ..Run::start("demo") };
        Ok(Self { testbed: Testbed::start(config)?, run, large })
    }

    /// Sends the traffic, and tells `watch` of each step as it begins.
    pub fn run(mut self, watch: &dyn Watch) -> Result<Report, Error> {
        let mut done = Duration::ZERO;
        let mut announce = |doing, length| {
            watch.tell(Progress { doing, done: done.div_duration_f64(Self::LENGTH) });
            done += length;
            if watch.is_interrupted() { Err(Error::Interrupted) } else { Ok(()) }
        };
        let first_packets = if_whole(first_packets::measure(&mut self.testbed, &mut announce))?;
        // This is the first switch's last step, so that the report shows the tiers as it leaves them.
        let migration = if_whole(migration::measure(&mut self.testbed, &mut announce))?;
        self.testbed.switch.check()?;
        let mut report = self.testbed.switch.stop(self.run)?;
        report.figures =
            first_packets.map(|own| figures::all(&own, migration.as_ref())).unwrap_or_default();

        let speed = if_whole(speed::measure(self.large, &mut announce))?;
        report.run.interrupted = speed.is_none();
        report.run.duration = report.run.elapsed();
        if let Some(speed) = speed {
            report.figures.extend(figures::of_speed(&speed));
            report.charts = charts::all(&speed);
        }
        Ok(report)
    }
}

fn if_whole<T>(part: Result<T, Error>) -> Result<Option<T>, Error> {
    if matches!(part, Err(Error::Interrupted)) { Ok(None) } else { part.map(Some) }
}

impl fmt::Display for Demo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (new_flows, rules) = (first_packets::FLOWS_PER_MODE, migration::FLOWS);
        writeln!(f, "A switch on DPDK ring ports, under its controller over OpenFlow 1.3:")?;
        writeln!(f, "  1. {new_flows} new flows in each mode: reactive, PARD-ST and PARD-MT")?;
        writeln!(f, "  2. {rules} flows of unequal rates, for a TCAM of {TCAM_ENTRIES} entries")?;
        let filters = speed::FILTERS;
        writeln!(
            f,
            "  3. {filters} filters under skewed traffic at full speed, without and with migration"
        )?;
        if self.large.idle != Idle::Poll {
            writeln!(f, "There is only one CPU, so latencies include the wait for it.")?;
        }
        Ok(())
    }
}
