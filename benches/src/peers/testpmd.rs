//! DPDK's testpmd, which moves packets without looking at them: the most that the ports allow.

use std::io::Write;

use anyhow::Result;
use flow::BURST;
use tempfile::TempDir;

use super::{Contender, Devices, EAL, Sample};
use crate::huge_pages;
use crate::machine::Cpus;
use crate::process::{self, Process, number_after};

/// A pcap port that repeats its trace keeps each of up to 65,536 packets in an mbuf.
const MBUFS: usize = 65_536 + 16_383;

pub struct Testpmd {
    process: Process,
    _folder: TempDir,
}

impl Testpmd {
    /// Has it forward between the ports, and waits for it to answer. It is left running.
    pub fn start(cpus: Cpus, devices: &Devices) -> Result<Self> {
        Self::start_with(cpus, devices, &[])
    }

    /// Has it generate 64-byte frames of one flow, on a null port.
    pub fn txonly(cpus: Cpus) -> Result<Self> {
        Self::start_with(
            cpus,
            &Devices::silent(),
            &["--forward-mode=txonly", "--portlist=1", "--txpkts=60"],
        )
    }

    fn start_with(cpus: Cpus, devices: &Devices, flags: &[&str]) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let mut command = process::command("stdbuf");
        command.args(["-oL", "dpdk-testpmd"]).args(EAL);
        command.arg(format!("--lcores=0@{},1@{}", cpus.control, cpus.poll));
        command.args(devices.0.iter().map(|device| format!("--vdev={device}")));
        command.args(["--", "--interactive", "--auto-start", "--no-flush-rx", "--no-mlockall"]);
        command
            .args([format!("--total-num-mbufs={MBUFS}"), format!("--burst={BURST}")])
            .args(flags);
        let process = Process::start("dpdk-testpmd", &mut command, folder.path())?;
        let mut testpmd = Self { process, _folder: folder };
        testpmd.sent()?;
        huge_pages::promote(&testpmd.process);
        Ok(testpmd)
    }

    fn sent(&mut self) -> Result<u64> {
        let seen = self.process.log().len();
        // If it has ended, the wait says why.
        self.process.input()?.write_all(b"show port stats 1\n").ok();
        let answer = |process: &Process| number_after("TX-packets:", process.log().get(seen..)?);
        self.process.wait_for("show its counters", answer)
    }
}

impl Contender for Testpmd {
    fn process(&self) -> &Process {
        &self.process
    }

    fn sample(&mut self) -> Result<Sample> {
        Sample::take(|| self.sent())
    }
}
