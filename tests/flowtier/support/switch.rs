//! A running `flowtier run`.

use std::process::Command;

use report::Report;

use super::{Process, Sandbox, run, wait_until};

pub const FLOWTIER: &str = env!("CARGO_BIN_EXE_flowtier");

pub struct Switch<'a> {
    sandbox: &'a Sandbox,
    name: &'a str,
    process: Process,
}

impl<'a> Switch<'a> {
    /// Returns once it forwards. It shares its CPU, and its files in the sandbox begin with `name`.
    pub fn start(sandbox: &'a Sandbox, name: &'a str, flags: &str) -> Self {
        let ours = format!(
            "--idle-sleep 200 --duration 600 --listen punix:{name}.sock --admin 127.0.0.1:0"
        );
        let script = format!("echo $$ >{name}.pid; exec \"$0\" run {ours} --report {name} {flags}");
        let mut process = Process::spawn(sandbox.shell(&script).arg(FLOWTIER));
        process.wait_for("forwarding on");
        Self { sandbox, name, process }
    }

    /// What an `ovs-ofctl` command prints.
    #[track_caller]
    pub fn ofctl(&self, command: &str, arguments: &str) -> String {
        let socket = self.sandbox.path(self.name).with_extension("sock");
        let target = format!("'unix:{}'", socket.display());
        self.sandbox
            .run(&format!("ovs-ofctl -O OpenFlow13 --no-names {command} {target} {arguments}"))
    }

    /// What `ovs-ofctl` says of one port. In OpenFlow 1.3 it can only ask for all of them.
    pub fn describe_port(&self, port: u32) -> String {
        let ports = self.ofctl("dump-ports-desc", "");
        let (_, from_ours) = ports.split_once(&format!("\n {port}(")).unwrap();
        from_ours.split("speed:").next().unwrap().to_owned()
    }

    /// Its admin server's address.
    pub fn admin(&self) -> String {
        let log = self.process.output();
        let address = log.split_once("admin on http://").unwrap().1;
        address.split(['\n', '"']).next().unwrap().to_owned()
    }

    /// A `flowtier` command that talks to it.
    pub fn client(&self, arguments: &str) -> Command {
        let mut command = self.sandbox.shell(&format!("exec \"$0\" {arguments}"));
        command.arg(FLOWTIER).env("FLOWTIER_ADMIN", self.admin());
        command
    }

    /// The packets that a port has received and transmitted.
    pub fn traffic(&self, port: u32) -> (u64, u64) {
        let ports = run(&mut self.client("show ports --json"));
        let ports: Vec<report::Port> = serde_json::from_str(&ports).unwrap();
        let port = ports.into_iter().find(|own| own.number == port).unwrap();
        (port.rx_packets, port.tx_packets)
    }

    /// Sends it a signal.
    pub fn signal(&self, name: &str) {
        self.sandbox.run(&format!("kill -{name} $(cat {}.pid)", self.name));
    }

    /// Waits until its log has `words` so many times, and returns the log.
    #[track_caller]
    pub fn wait_for_log(&self, words: &str, times: usize) -> String {
        wait_until(&format!("the log has {words:?}"), || {
            self.process.output().matches(words).count() >= times
        });
        self.process.output()
    }

    /// The packets counted by the rules whose lines in `dump-flows` hold `words`.
    pub fn packets_of_rules_with(&self, words: &str) -> u64 {
        let count =
            |rule: &str| rule.split_once("n_packets=")?.1.split(',').next()?.parse::<u64>().ok();
        let rules = self.ofctl("dump-flows", "");
        rules.lines().filter(|rule| rule.contains(words)).filter_map(count).sum()
    }

    /// Waits until a line of `dump-flows` holds `words`.
    #[track_caller]
    pub fn wait_for_rule(&self, words: &str) {
        wait_until(&format!("a rule has {words}"), || self.ofctl("dump-flows", "").contains(words));
    }

    /// Stops it as a service manager would, checks that it refused no request, and reads its report.
    pub fn stop(self) -> Report {
        assert!(!self.process.output().contains("refused the request"));
        self.stop_after_refusals()
    }

    /// The same, whatever it has refused.
    pub fn stop_after_refusals(mut self) -> Report {
        self.signal("TERM");
        self.process.finish();
        let json = std::fs::read(self.sandbox.path(self.name).join("report.json")).unwrap();
        serde_json::from_slice(&json).unwrap()
    }
}
