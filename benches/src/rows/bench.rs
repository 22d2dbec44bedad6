//! What the rows share: the settings, the rule sets, and the ways to start a switch on a workload.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use openflow::FlowMod;
use tempfile::TempDir;
use workloads::{Hits, IN_PORT, RuleSet, Traffic, Workload, write_pcap};

use crate::machine::Cpus;
use crate::options::Options;
use crate::peers::{Contender, Devices, Flowtier, Ovs};

/// The length of a trace.
pub const PACKETS: usize = 65_536;
/// The two sizes of table that show how a cost grows.
pub const FEW_RULES: usize = 100_000;
pub const MANY_RULES: usize = 1_000_000;
/// The time that flowtier gets to place its rules by their rates.
pub const SETTLE: Duration = Duration::from_secs(1);

pub struct Bench {
    pub options: Options,
    pub cpus: Cpus,
    /// At least one.
    pub sets: Vec<RuleSet>,
}

/// A workload and its files.
pub struct Staged {
    pub workload: Workload,
    pub flows: PathBuf,
    pub trace: PathBuf,
    folder: TempDir,
}

impl Staged {
    pub fn new(workload: Workload) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let (flows, trace) = (folder.path().join("flows"), folder.path().join("trace.pcap"));
        workload.write_flows(&flows)?;
        write_pcap(&workload.frames, &trace)?;
        Ok(Self { workload, flows, trace, folder })
    }

    /// The trace, for ever.
    pub fn looping(&self) -> Devices {
        Devices::looping(std::slice::from_ref(&self.trace))
    }

    /// The trace, for ever, with its flows shared out over `queues`.
    pub fn spread(&self, queues: usize) -> Result<Devices> {
        let frames = &self.workload.frames;
        let write = |(queue, share)| {
            let path = self.folder.path().join(format!("queue{queue}.pcap"));
            write_pcap(share, &path).map(|()| path)
        };
        let shares = frames.chunks(frames.len().div_ceil(queues)).enumerate();
        Ok(Devices::looping(&shares.map(write).collect::<Result<Vec<_>, _>>()?))
    }

    /// Its name and size.
    pub fn label(&self) -> String {
        match self.workload.rules.len() {
            1 => self.workload.name.clone(),
            rules => format!("{} ({rules} rules)", self.workload.name),
        }
    }
}

impl Bench {
    pub fn new(options: Options) -> Result<Self> {
        Ok(Self { sets: options.sets()?, cpus: Cpus::reserve()?, options })
    }

    pub fn rounds<T>(&self, mut round: impl FnMut() -> Result<T>) -> Result<Vec<T>> {
        (0..self.options.rounds.get()).map(|_| round()).collect()
    }

    pub fn exact(&self) -> Workload {
        Workload::exact(PACKETS, self.options.seed)
    }

    pub fn filtered(&self, set: &RuleSet, traffic: Traffic) -> Workload {
        Workload::filtered(set, traffic, PACKETS, self.options.seed)
    }

    /// The exact workload, then each set with ordinary traffic.
    pub fn exact_and_sets(&self) -> impl Iterator<Item = Workload> {
        let sets = self.sets.iter().map(|set| self.filtered(set, Traffic::Ordinary));
        std::iter::once(self.exact()).chain(sets)
    }

    /// A running flowtier with one lcore.
    pub fn flowtier(
        &self,
        devices: &Devices,
        rules: Option<&Staged>,
        flags: &[&str],
    ) -> Result<Flowtier> {
        let flows = rules.map(|staged| staged.flows.as_path());
        Flowtier::start(&self.options.flowtier(), &[self.cpus.poll], devices, flows, flags)
    }

    /// A paused flowtier that has been forwarding the workload.
    pub fn settled(&self, staged: &Staged) -> Result<Flowtier> {
        let mut flowtier = self.flowtier(&staged.looping(), Some(staged), &[])?;
        flowtier.rate(SETTLE)?;
        Ok(flowtier)
    }

    /// A running Open vSwitch.
    pub fn ovs(&self, devices: &Devices, rules: &[FlowMod]) -> Result<Ovs> {
        Ovs::start(&self.options.vswitchd, self.cpus, devices, rules)
    }

    /// How many cookies have other counts than they should after one pass of the trace.
    pub fn wrong_rules(&self, staged: &Staged) -> Result<usize> {
        const ONE_PASS: Duration = Duration::from_secs(30);
        let expected = staged.workload.expected_hits();
        let flowtier = self.flowtier(&Devices::once(&staged.trace), Some(staged), &[])?;
        let mut client = flowtier.connect()?;
        let (packets, deadline) = (staged.workload.frames.len() as u64, Instant::now() + ONE_PASS);
        while client.sample()?.sent < packets && Instant::now() < deadline {
            sleep(Duration::from_millis(20));
        }
        let (received, sent) = (client.port(IN_PORT)?.rx.packets, client.sample()?.sent);
        ensure!(
            (received, sent) == (packets, packets),
            "of {packets} packets of {}, flowtier received {received} and sent {sent}",
            staged.workload.name
        );
        Ok(differences(&client.hits()?, &expected))
    }
}

/// How many cookies have different counts.
pub fn differences(counted: &Hits, expected: &Hits) -> usize {
    let cookies: BTreeSet<_> = counted.keys().chain(expected.keys()).collect();
    cookies.into_iter().filter(|cookie| counted.get(cookie) != expected.get(cookie)).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_an_extra_and_a_miscounted_rule_are_all_wrong() {
        let expected = Hits::from([(1, 5), (2, 5), (3, 5)]);
        assert_eq!(differences(&expected, &expected), 0);
        assert_eq!(differences(&Hits::from([(1, 5), (2, 4), (4, 6)]), &expected), 3);
    }
}
