//! A log that nobody reads.

use std::io::{BufRead, BufReader, PipeReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};

use crate::support::{FLOWTIER, Sandbox, run, wait_until};

const HELLO: [u8; 8] = [4, 0, 0, 8, 0, 0, 0, 0];
/// Their warnings are more than the pipe and the log's queue hold together.
const STRANGERS: usize = 8000;

/// A switch whose standard output and error are one pipe.
struct Unread {
    sandbox: Sandbox,
    switch: Child,
    log: PipeReader,
}

impl Unread {
    /// Starts a switch, and makes it log more than it can keep.
    fn flooded(flags: &str) -> Self {
        let sandbox = Sandbox::open();
        let (log, pipe) = std::io::pipe().unwrap();
        let script = format!(
            "exec \"$0\" run --idle-sleep 200 --duration 90 --listen punix:of {flags} -- --no-pci"
        );
        let mut command = sandbox.shell(&script);
        command.arg(FLOWTIER).stdout(pipe.try_clone().unwrap()).stderr(pipe);
        let switch = command.spawn().unwrap();
        let unread = Self { sandbox, switch, log };
        wait_until("the switch listens", || UnixStream::connect(unread.sandbox.path("of")).is_ok());
        for _ in 0..STRANGERS {
            unread.connect(b"no hello").read_to_end(&mut Vec::new()).unwrap();
        }
        unread
    }

    fn connect(&self, first_bytes: &[u8]) -> UnixStream {
        let mut stream = UnixStream::connect(self.sandbox.path("of")).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        stream.write_all(first_bytes).unwrap();
        stream
    }

    /// Stops the switch, and returns whether it ended well. Only then is the log read.
    fn stop(mut self) -> (bool, Vec<String>) {
        run(Command::new("kill").arg(self.switch.id().to_string()));
        wait_until("the switch ends", || self.switch.try_wait().unwrap().is_some());
        let lines = BufReader::new(&self.log).lines().map(Result::unwrap).collect();
        (self.switch.wait().unwrap().success(), lines)
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        self.switch.kill().ok();
        self.switch.wait().ok();
    }
}

#[test]
fn it_blocks_neither_requests_nor_the_exit_and_each_line_is_written_or_counted() {
    let unread = Unread::flooded("--log-format json --log-level warn");
    let barrier = [4, 20, 0, 8, 0, 0, 0, 7];
    let mut answers = [0; 24];
    unread.connect(&[HELLO, barrier].concat()).read_exact(&mut answers).unwrap();
    assert_eq!(answers[16..], [4, 21, 0, 8, 0, 0, 0, 7]);

    let (has_ended_well, lines) = unread.stop();
    assert!(has_ended_well);
    let events = lines.iter().flat_map(|line| serde_json::from_str::<serde_json::Value>(line));
    let lost: u64 = events.filter_map(|event| event["lost_lines"].as_u64()).sum();
    let written = lines.iter().filter(|line| line.contains("not a hello")).count();
    assert!(lost > 0);
    assert_eq!(written + lost as usize, STRANGERS);
}

#[test]
fn the_error_at_the_exit_is_not_lost() {
    let unread = Unread::flooded("--report out");
    // With a file in place of its folder, the report cannot be written.
    unread.sandbox.run("rm -r out && touch out");
    let (has_ended_well, lines) = unread.stop();
    assert!(!has_ended_well);
    assert!(lines.last().unwrap().starts_with("flowtier: "), "{:?}", lines.last());
}
