//! The agent's thread, and the ways to reach it from others.

use std::sync::mpsc::sync_channel;
use std::thread::JoinHandle;
use std::{fmt, io, thread};

use flow::Time;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use crate::net::{Command, Network};
use crate::tables::Tables;
use crate::{Config, Listen, Ports, Protocol, Snapshot, TlsError};

/// An agent that runs on a thread of its own, until it is stopped or dropped.
#[derive(Debug)]
pub struct Agent {
    handle: Handle,
    listening: Vec<Listen>,
    thread: Option<JoinHandle<Option<Snapshot>>>,
}

/// Asks a running [`Agent`] from any other thread. Each call blocks for one turn of the agent.
#[derive(Clone)]
pub struct Handle(UnboundedSender<Command>);

/// Why an agent could not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// A listener could not be bound.
    #[error("cannot listen on {0}: {1}; choose another address, or stop what is using this one")]
    Listen(Listen, io::Error),
    /// An endpoint needs TLS, and no files were given.
    #[error("{0} uses TLS; give a private key, a certificate and a CA certificate")]
    NoTlsFiles(String),
    /// A key or certificate is unusable.
    #[error(transparent)]
    Tls(#[from] TlsError),
    /// The system refused a thread, a timer or an event queue.
    #[error("cannot start the OpenFlow agent: {0}; check the limits on threads and open files")]
    System(io::Error),
}

/// The agent's thread has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the OpenFlow agent has stopped; the log says why")]
pub struct Stopped;

impl Agent {
    /// Starts an agent, and returns once its listeners are bound. `clock` must be the lcores'.
    ///
    /// The thread inherits the caller's CPU affinity, which should leave out the lcores.
    pub fn start(
        config: Config,
        tables: Tables,
        ports: impl Ports,
        clock: impl Fn() -> Time + Send + 'static,
    ) -> Result<Agent, StartError> {
        let (handle, commands) = unbounded_channel();
        let (report, started) = sync_channel(1);
        let run = move || match Network::open(&config) {
            Ok(network) => {
                let protocol = Protocol::new(&config, tables, ports, clock());
                let _ = report.send(Ok(network.listening()));
                Some(network.run(protocol, commands, clock))
            }
            Err(error) => report.send(Err(error)).ok().and(None),
        };
        let thread = thread::Builder::new().name("ofagent".into()).spawn(run);
        let thread = thread.map_err(StartError::System)?;
        let listening =
            started.recv().map_err(|_| StartError::System(io::Error::other(Stopped)))??;
        Ok(Agent { handle: Handle(handle), listening, thread: Some(thread) })
    }

    /// Fails if the keys that `config` needs are missing or unusable.
    pub fn check(config: &Config) -> Result<(), StartError> {
        Network::check(config)
    }

    /// The listeners in the order of the configuration, with the ports chosen for port 0.
    pub fn listening(&self) -> &[Listen] {
        &self.listening
    }

    /// A way for other threads to ask the agent.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Whether its thread goes on. Unlike a snapshot, this does not wait for a large change.
    pub fn is_running(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// The counters and connections as they are now.
    pub fn snapshot(&self) -> Result<Snapshot, Stopped> {
        self.handle.snapshot()
    }

    /// Closes every connection and listener, and gives the last snapshot. If the lcores have
    /// stopped before, it accounts for every packet that they handed over.
    pub fn stop(mut self) -> Result<Snapshot, Stopped> {
        self.join().ok_or(Stopped)
    }

    fn join(&mut self) -> Option<Snapshot> {
        let _ = self.handle.0.send(Command::Stop);
        self.thread.take()?.join().ok()?
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.join();
    }
}

impl Handle {
    /// The counters and connections as they are now.
    pub fn snapshot(&self) -> Result<Snapshot, Stopped> {
        self.call(|protocol, _| protocol.snapshot())
    }

    /// Runs `job` on the agent's thread with the tables and the time, and commits its changes.
    pub fn with_tables<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Tables, Time) -> R + Send + 'static,
    ) -> Result<R, Stopped> {
        self.call(|protocol, now| {
            let result = job(protocol.tables(), now);
            protocol.tables().commit();
            result
        })
    }

    /// Runs `job` on the agent's thread with the protocol and the time.
    pub fn call<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Protocol, Time) -> R + Send + 'static,
    ) -> Result<R, Stopped> {
        let (answer, answered) = sync_channel(1);
        let job = move |protocol: &mut Protocol, now| drop(answer.send(job(protocol, now)));
        self.0.send(Command::Run(Box::new(job))).map_err(|_| Stopped)?;
        answered.recv().map_err(|_| Stopped)
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("stopped", &self.0.is_closed()).finish()
    }
}
