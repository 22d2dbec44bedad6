//! Tests in a process or a network of their own, and Linux hosts in that network.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::{env, fs, thread};

const INSIDE: &str = "DPDK_TEST_INSIDE";

/// Runs `body`, which is all of the test `name`, in a new process.
pub fn alone(name: &str, body: impl FnOnce()) {
    if env::var_os(INSIDE).is_some() { body() } else { rerun(&["env"], name) }
}

/// Like [`alone`], in a new network namespace.
pub fn isolated(name: &str, body: impl FnOnce()) {
    if env::var_os(INSIDE).is_some() {
        disable_ipv6();
        return body();
    }
    let ways: [&[&str]; 2] = [&["unshare", "--net"], &["unshare", "--net", "--map-root-user"]];
    let works = |way: &&[&str]| {
        let probe = command(way).args(["ip", "tuntap", "add", "probe", "mode", "tap"]).output();
        probe.is_ok_and(|output| output.status.success())
    };
    match ways.into_iter().find(works) {
        Some(way) => rerun(way, name),
        None => {
            panic!("this test needs root or user namespaces, iproute2 and access to /dev/net/tun")
        }
    }
}

fn command(words: &[&str]) -> Command {
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).env("PATH", env::var("PATH").unwrap() + ":/usr/sbin:/sbin");
    command
}

fn rerun(launcher: &[&str], name: &str) {
    let test = env::current_exe().unwrap();
    let output = command(launcher)
        .arg(test)
        .args(["--include-ignored", "--exact", name])
        .env(INSIDE, "1")
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && text.contains(" 1 passed"), "{}: {text}", output.status);
}

/// IPv6 makes every new interface send frames that a test does not expect.
fn disable_ipv6() {
    fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1").ok();
}

/// Runs `ip` in the calling thread's namespace, and returns what it prints.
pub fn ip(arguments: &str) -> String {
    let output = command(&["ip"]).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Another network namespace, which lasts as long as this.
pub struct Elsewhere(Child);

impl Elsewhere {
    pub fn new() -> Self {
        let mut holder = command(&["unshare", "--net", "sh", "-c", "echo; exec cat"]);
        let mut holder = holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        BufReader::new(holder.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
        Self(holder)
    }

    /// What `ip link set netns` knows it by.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Runs `ip` in it.
    pub fn ip(&self, arguments: &str) {
        let mut ip = command(&["nsenter", "--net", &format!("--target={}", self.id()), "ip"]);
        assert!(ip.args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
    }
}

impl Drop for Elsewhere {
    /// Waiting closes the holder's input.
    fn drop(&mut self) {
        self.0.wait().ok();
    }
}

/// Starts host `number` on a thread with a namespace of its own, at 10.0.0.`number` and
/// fd00::`number`. The other end of its veth is `veth<number>` in the test's namespace.
#[allow(unsafe_code)]
pub fn host<T: Send + 'static>(
    number: u8,
    work: impl FnOnce() -> T + Send + 'static,
) -> thread::JoinHandle<T> {
    let (ready, wait) = mpsc::channel();
    let host = thread::spawn(move || {
        // SAFETY: this changes nothing but the thread's network namespace.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0);
        ip(&format!("link add eth0 type veth peer name veth{number} netns {}", std::process::id()));
        ip(&format!("address add 10.0.0.{number}/24 dev eth0"));
        ip(&format!("address add fd00::{number}/64 dev eth0 nodad"));
        ip("link set eth0 up");
        ready.send(()).unwrap();
        work()
    });
    wait.recv().unwrap();
    ip(&format!("link set veth{number} up"));
    host
}
