//! The PARD paper's experiment: real ping and iperf between two Linux hosts, in real time.
//!
//! The hosts are on one switch, whose controller runs on a thread of its own, over TCP.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{BufRead, BufReader};
use std::net::Ipv4Addr;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use controller::{Aggregate, Handle, Mode, Policy, Server};
use datapath::BitRate;
use fabric::topology::Shape;
use fabric::{Control, Fabric, Hosts, Namespace, Setup, Topology};
use report::{Axis, Chart, Figure, Progress, Report, Run, Series, Style, Watch};
use serde_json::json;

use super::{Experiment, Scale, beside, estimate, mean};
use crate::Error;

const AGGREGATES: [usize; 3] = [1, 100, 200];
const MEGABITS: [u32; 3] = [10, 25, 50];
const PINGS: usize = 5;
const PING_SECONDS: &str = "0.063";
/// Fast Ethernet, with the queue that Linux gives an interface.
const LINK: Shape = Shape { rate: BitRate(100_000_000), delay: Duration::ZERO, queue: 1000 };
const PUBLISHED_FIRST_NS: f64 = 10e6;
const PUBLISHED_LOSS: [f64; 2] = [0.5, 0.1];
const PATIENCE: Duration = Duration::from_secs(20);

/// The PARD paper's experiment.
pub struct Pard {
    /// How often each case is pinged.
    pub ping_rounds: usize,
    /// How often each is sent a stream.
    pub stream_rounds: usize,
    /// How long that lasts.
    pub stream: Duration,
    /// The numbers of aggregates for the streams.
    pub stream_aggregates: &'static [usize],
}

/// By the position of the mode, and the number of aggregates or the rate.
#[derive(Default)]
struct Results {
    /// The nanoseconds of each round's pings.
    pings: BTreeMap<(usize, usize), Vec<[f64; PINGS]>>,
    /// The percentage that each stream lost.
    losses: BTreeMap<(usize, u32), Vec<f64>>,
}

struct Hosted<'a> {
    controller: &'a Handle,
    hosts: &'a [Namespace],
    topology: &'a Topology,
}

/// A process that ends with this.
struct Daemon(Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

impl Pard {
    /// The paper's streams last 10 s. What they lose is at their start, so a shorter one shows more.
    pub fn new(scale: Scale) -> Self {
        match scale {
            Scale::Quick => Self {
                ping_rounds: 3,
                stream_rounds: 2,
                stream: Duration::from_millis(500),
                stream_aggregates: &AGGREGATES[2..],
            },
            Scale::Full => Self {
                ping_rounds: 10,
                stream_rounds: 2,
                stream: Duration::from_secs(2),
                stream_aggregates: &AGGREGATES,
            },
        }
    }

    fn measure(&self, hosted: &Hosted, watch: &dyn Watch) -> anyhow::Result<Results> {
        let cases = |rounds, sizes: &'static [usize]| {
            (0..rounds)
                .flat_map(move |_| sizes)
                .flat_map(|&size| (0..Mode::ALL.len()).map(move |mode| (mode, size)))
        };
        let pings = cases(self.ping_rounds, &AGGREGATES).map(|case| (case, None));
        let streams = cases(self.stream_rounds, self.stream_aggregates)
            .flat_map(|case| MEGABITS.map(|rate| (case, Some(rate))));
        let (steps, mut results) = (Vec::from_iter(pings.chain(streams)), Results::default());
        for (nth, &((mode, size), rate)) in
            steps.iter().enumerate().take_while(|_| !watch.is_interrupted())
        {
            let doing = format!(
                "{}, {}, {size} aggregates",
                if rate.is_some() { "iperf" } else { "ping" },
                Mode::ALL[mode]
            );
            watch.tell(Progress { doing, done: nth as f64 / steps.len() as f64 });
            hosted.program(Mode::ALL[mode], size)?;
            let outcome = match rate {
                None => hosted
                    .ping()
                    .map(|times| results.pings.entry((mode, size)).or_default().push(times)),
                Some(rate) => hosted
                    .stream(rate, self.stream)
                    .map(|loss| results.losses.entry((mode, rate)).or_default().push(loss)),
            };
            // A signal from the terminal ends ping and iperf too.
            outcome.or_else(|error| if watch.is_interrupted() { Ok(()) } else { Err(error) })?;
        }
        Ok(results)
    }
}

impl Hosted<'_> {
    /// Empties the switch, and gives it so many aggregates towards the server and one for the way back.
    fn program(&self, mode: Mode, aggregates: usize) -> anyhow::Result<()> {
        let others = (1..aggregates)
            .map(|nth| format!("ip,nw_dst=10.1.{nth}.0/24,actions=output:2").parse());
        let all =
            [others.collect::<Result<Vec<Aggregate>, _>>()?, self.topology.host_aggregates()?]
                .concat();
        let before = self.controller.counters().programmed;
        self.controller.set_policy(Policy::for_one_switch(mode, all, Policy::IDLE_TIMEOUT)?);
        ensure!(
            self.controller.wait_until(PATIENCE, |now| now.programmed > before),
            "the switch did not take its rules"
        );
        Ok(())
    }

    /// What a program prints on the first host, given the second's address.
    fn run(&self, program: &str, arguments: &[&str]) -> anyhow::Result<String> {
        let mut command = Command::new(program);
        command.args(arguments).arg(self.topology.hosts[1].address.to_string()).env("LC_ALL", "C");
        let output = self.hosts[0]
            .enter(|| command.output())?
            .with_context(|| format!("cannot run {program}; install it"))?;
        Ok(String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
    }

    fn ping(&self) -> anyhow::Result<[f64; PINGS]> {
        let text = self.run("ping", &["-n", "-c", &PINGS.to_string(), "-i", PING_SECONDS])?;
        let millis = text
            .split_whitespace()
            .filter_map(|word| word.strip_prefix("time=")?.parse::<f64>().ok());
        Vec::from_iter(millis.map(|time| time * 1e6))
            .try_into()
            .ok()
            .with_context(|| format!("not every ping came back:\n{text}"))
    }

    /// The percentage of a stream's datagrams that iperf's server reports lost.
    fn stream(&self, megabits: u32, length: Duration) -> anyhow::Result<f64> {
        // A server of iperf 2.1.8 may end after a stream, so each gets its own.
        let mut command = Command::new("iperf");
        command.args(["--server", "--udp"]).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut server = Daemon(
            self.hosts[1]
                .enter(|| command.spawn())?
                .context("cannot run iperf; install Debian's iperf")?,
        );
        let mut lines = server
            .0
            .stdout
            .as_mut()
            .into_iter()
            .flat_map(|own| BufReader::new(own).lines().map_while(Result::ok));
        ensure!(lines.any(|line| line.contains("listening")), "iperf's server did not start");
        let text = self.run(
            "iperf",
            &["-u", "-b", &format!("{megabits}m"), "-t", &length.as_secs_f64().to_string(), "-c"],
        )?;
        loss(&text).with_context(|| format!("iperf's server sent no report:\n{text}"))
    }
}

/// From the last `LOST/TOTAL (PERCENT)` that iperf 2 prints.
fn loss(text: &str) -> Option<f64> {
    let (before, total) =
        text.split_once("Server Report")?.1.rsplit_once(" (")?.0.rsplit_once('/')?;
    Some(
        100.0 * before.split_whitespace().last()?.parse::<f64>().ok()?
            / total.trim().parse::<f64>().ok()?,
    )
}

impl Experiment for Pard {
    fn run(&self, watch: &dyn Watch) -> Result<Report, Error> {
        let config = json!({
            "ping_rounds": self.ping_rounds,
            "ping_interval_seconds": PING_SECONDS,
            "stream_rounds": self.stream_rounds,
            "stream_seconds": self.stream.as_secs_f64(),
            "stream_aggregates": self.stream_aggregates,
        });
        let run = Run { config, clock: "ping's".into(), ..Run::start("experiment pard") };
        let mut topology = Topology::default();
        let switch = topology.switch("s1")?;
        (0..2).try_for_each(|_| topology.attach(switch, LINK).map(drop))?;
        topology.channel.shape.delay = Duration::ZERO;
        let server = Server::bind((Ipv4Addr::LOCALHOST, 0).into(), Policy::default())
            .map_err(Error::Controller)?;
        let controller = server.spawn().map_err(Error::Controller)?;
        let setup = Setup { hosts: Hosts::Acquainted, is_real_time: true, ..Setup::default() };
        let mut fabric =
            Fabric::new(topology.clone(), Control::Outside(controller.address()), setup)?;
        fabric.start_hosts();
        let hosted =
            Hosted { controller: &controller, hosts: &fabric.namespaces(), topology: &topology };
        let results = beside(&mut fabric, || self.measure(&hosted, watch))?;

        let duration = run.elapsed();
        let mut report = Report::new(Run { duration, interrupted: watch.is_interrupted(), ..run });
        results.add_to(&mut report);
        Ok(report)
    }
}

impl Results {
    fn add_to(&self, report: &mut Report) {
        let (mut curves, key) =
            (Vec::new(), |mode: usize| Mode::ALL[mode].name().replace('-', "_"));
        for (&(mode, size), rounds) in &self.pings {
            let first = estimate(
                rounds.iter().map(|times| times[0]),
                "ns",
                format!("The first ping, with {size} aggregates"),
            );
            let published = (Mode::ALL[mode] == Mode::Reactive).then_some(PUBLISHED_FIRST_NS);
            report
                .figures
                .insert(format!("first_{}_{size}_ns", key(mode)), Figure { published, ..first });
            let later = estimate(
                rounds.iter().map(|times| mean(times[1..].iter().copied())),
                "ns",
                "The four after it",
            );
            report.figures.insert(format!("later_{}_{size}_ns", key(mode)), later);
            let points = (0..PINGS)
                .map(|nth| [nth as f64 + 1.0, mean(rounds.iter().map(|times| times[nth])) / 1e3]);
            curves.push(Series::new(format!("{}, {size}", Mode::ALL[mode]), Style::Line, points));
        }
        for (&(mode, rate), losses) in &self.losses {
            let loss = estimate(
                losses.iter().copied(),
                "%",
                format!("UDP at {rate} Mb/s; the paper's is its most"),
            );
            let published = PUBLISHED_LOSS[usize::from(Mode::ALL[mode] != Mode::Reactive)];
            report.figures.insert(format!("loss_{}_{rate}", key(mode)), loss.beside(published));
        }
        let (x, y, title) = (
            Axis::linear("ping"),
            Axis::linear("round trip in µs"),
            "A new flow's first five pings".into(),
        );
        report.charts.push(Chart {
            name: "pings".into(),
            title,
            x,
            y,
            series: curves,
            ..Chart::default()
        });
    }
}

impl fmt::Display for Pard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "ping and iperf between two Linux hosts on one switch, with 1, 100 and 200 aggregates."
        )?;
        writeln!(
            f,
            "A reactive first ping waits for two trips to the controller, whose speed it shows."
        )
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_loss_is_that_of_the_servers_report() {
        let client =
            "UDP buffer size: 208 KByte (default)\n[  1] 0.0-0.5 sec 613 KBytes 10.0 Mbits/sec\n";
        let server = "[  1] Server Report:\n[ ID] Jitter Lost/Total Datagrams\n[  1] 9.9 Mbits/sec 0.01 ms 2/400 (0.5%)\n";
        assert_eq!(
            (super::loss(&[client, server].concat()), super::loss(client)),
            (Some(0.5), None)
        );
    }
}
