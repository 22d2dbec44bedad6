//! The thread that brings a port back after its NIC was reset, or its interface replaced.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use dpdk::Port;
use flow::PortNo;
use tracing::{debug, info, warn};

use crate::Operator;

const POLL: Duration = Duration::from_millis(100);
/// A virtual function cannot start before its physical function is back.
const RETRY: Duration = Duration::from_secs(1);

/// The thread, which ends when this is dropped.
pub(crate) struct Supervisor {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Supervisor {
    pub fn start(operator: Operator) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let watch = move || {
            let mut failures = BTreeMap::new();
            while stopped.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                restart_ports(&operator, &mut failures);
            }
        };
        let thread = thread::Builder::new().name("supervisor".into()).spawn(watch)?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.stop.send(()).ok();
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

/// `failures` has the time of each port's last restart, if that has failed.
fn restart_ports(operator: &Operator, failures: &mut BTreeMap<PortNo, Instant>) {
    let mut ports = operator.observer.ports.all();
    ports.retain(|_, started| started.port.read(Port::needs_restart) == Some(true));
    failures.retain(|number, _| ports.contains_key(number));
    let numbers: Vec<PortNo> = ports.into_keys().collect();
    for number in numbers {
        if failures.get(&number).is_some_and(|failure| failure.elapsed() < RETRY) {
            continue;
        }
        match operator.restart_port(number) {
            Ok(()) => info!("port {number} was reset or replaced, and has started again"),
            Err(error) => match failures.insert(number, Instant::now()) {
                None => warn!("port {number} is down, and is tried every second: {error}"),
                Some(_) => debug!("port {number} is still down: {error}"),
            },
        }
    }
}
