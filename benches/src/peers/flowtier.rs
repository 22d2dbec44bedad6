//! `flowtier run`, with its default settings unless a row is about another.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use tempfile::TempDir;
use workloads::{IN_PORT, OUT_PORT};

use super::{Contender, Devices, Sample};
use crate::client::Client;
use crate::process::{self, Process};

const SOCKET: &str = "openflow.sock";

pub struct Flowtier {
    process: Process,
    folder: TempDir,
    /// The last moment at which it was seen not to listen yet. It reads no packet before it listens.
    pub not_ready: Instant,
}

impl Flowtier {
    /// Starts the switch and waits for it to listen. It is left running.
    pub fn start(
        binary: &Path,
        lcores: &[usize],
        devices: &Devices,
        flows: Option<&Path>,
        flags: &[&str],
    ) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let socket = folder.path().join(SOCKET);
        let lcores: Vec<_> = lcores.iter().map(usize::to_string).collect();
        let mut command = process::command(binary);
        command.args(["run", "--lcores", &lcores.join(",")]).args(flags);
        command.arg(format!("--listen=punix:{}", socket.display()));
        for (number, device) in [IN_PORT, OUT_PORT].iter().zip(&devices.0) {
            command.arg(format!("--port={number}={device}"));
        }
        if let Some(flows) = flows {
            command.arg("--flows").arg(flows);
        }
        let mut not_ready = Instant::now();
        let mut process =
            Process::start("flowtier", command.args(["--", "--no-pci"]), folder.path())?;
        process.wait_for("listen", |_| {
            let now = Instant::now();
            UnixStream::connect(&socket).inspect_err(|_| not_ready = now).ok()
        })?;
        Ok(Self { process, folder, not_ready })
    }

    /// A new connection. One that was open through a pause may have timed out.
    pub fn connect(&self) -> Result<Client> {
        let stream = UnixStream::connect(self.folder.path().join(SOCKET));
        Client::new(stream.map_err(|_| self.process.failure("has stopped listening"))?)
    }
}

impl Contender for Flowtier {
    fn process(&self) -> &Process {
        &self.process
    }

    fn sample(&mut self) -> Result<Sample> {
        self.connect()?.sample()
    }
}
