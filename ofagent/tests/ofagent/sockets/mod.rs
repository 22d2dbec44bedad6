//! The agent on its thread, with real peers on loopback.

mod busy;
mod connections;
mod ovs_ofctl;
mod tls;

use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use datapath::Manual;
use flow::packet::build::Frame;
use flow::{PortNo, Time};
use ofagent::tables::Tables;
use ofagent::{Agent, Config, Listen, StartError, VirtualPorts};
use tempfile::TempDir;

const DEADLINE: Duration = Duration::from_secs(60);

/// An agent over a datapath with ports 1 to 3.
struct Switch {
    agent: Agent,
    datapath: Arc<Mutex<Manual>>,
    started: Instant,
    folder: TempDir,
}

impl Switch {
    fn start(config: Config) -> Result<Self, StartError> {
        crate::log::capture();
        let ((control, datapath), started) = (Manual::new(1..=3), Instant::now());
        let tables = Tables::new(control, placement::Config::default());
        let agent = Agent::start(config, tables, VirtualPorts, move || time(started))?;
        let datapath = Arc::new(Mutex::new(datapath));
        let lcore = Arc::downgrade(&datapath);
        thread::spawn(move || {
            while lcore.upgrade().map(|lcore| lcore.lock().unwrap().tend(time(started))).is_some() {
                thread::sleep(Duration::from_millis(2));
            }
        });
        Ok(Self { agent, datapath, started, folder: TempDir::new().unwrap() })
    }

    fn listening_on(listener: &str) -> Result<Self, StartError> {
        Self::start(Config { listeners: vec![listener.parse().unwrap()], ..Config::default() })
    }

    /// Receives a UDP frame of 100 bytes on port 1, and gives the ports by which it leaves.
    fn forward(&self) -> Vec<u32> {
        let frame = Frame::new().pad_to(100).build();
        let sent = self.datapath.lock().unwrap().receive(PortNo(1), [frame], time(self.started));
        sent.iter().map(|sent| sent.port.0).collect()
    }

    /// Runs `ovs-ofctl OPTIONS COMMAND SWITCH ARGUMENTS`, and gives its output or its complaint.
    fn try_ofctl(
        &self,
        options: &[&str],
        command: &str,
        arguments: &[&str],
    ) -> Result<String, String> {
        let target = match &self.agent.listening()[0] {
            Listen::Tcp(address) => format!("tcp:{address}"),
            Listen::Tls(address) => format!("ssl:{address}"),
            Listen::Unix(path) => format!("unix:{}", path.display()),
        };
        let mut ofctl = open_vswitch("ovs-ofctl", self.folder.path());
        ofctl.args(["--timeout=60", "-O", "OpenFlow13"]).args(options);
        run(ofctl.args([command, &target]).args(arguments))
    }

    #[track_caller]
    fn ofctl(&self, command: &str, arguments: &[&str]) -> String {
        self.try_ofctl(&[], command, arguments).unwrap()
    }

    /// Writes a file for `ovs-ofctl`, and gives its name.
    fn file(&self, contents: &str) -> &'static str {
        std::fs::write(self.folder.path().join("input"), contents).unwrap();
        "input"
    }
}

fn time(started: Instant) -> Time {
    Time::default() + started.elapsed()
}

/// A tool that keeps to `folder`, and so away from any Open vSwitch of the machine's.
fn open_vswitch(tool: &str, folder: &Path) -> Command {
    let mut command = Command::new(tool);
    command.current_dir(folder).env("OVS_RUNDIR", folder).env("OVS_LOGDIR", folder);
    command
}

fn run(command: &mut Command) -> Result<String, String> {
    let output = command.output().expect("install the package openvswitch-common");
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    // Open vSwitch marks what it cannot decode with stars.
    if output.status.success() && !out.contains("***") { Ok(out) } else { Err(err + &out) }
}

#[track_caller]
fn wait_for<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < DEADLINE, "the wait was in vain");
        thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is missing from:\n{text}");
    }
}
