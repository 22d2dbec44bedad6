//! The sockets and the timer around a [`Protocol`].
//!
//! Dialers and listeners are tasks that only make connections. The [`Driver`] does the rest.

mod alarm;
mod dial;
mod driver;
mod link;
mod listen;
mod relay;
mod tls;

use std::pin::Pin;
use std::{fmt, io};

use flow::Time;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use self::alarm::Alarm;
use self::dial::Dialer;
use self::driver::Driver;
use self::listen::Listener;
use self::tls::Tls;
pub use self::tls::TlsError;
use crate::limits::{HANDSHAKE, UNSENT_IN_KERNEL};
use crate::{Config, Listen, Origin, Protocol, Snapshot, StartError};

/// What another thread asks of the agent's.
pub(crate) enum Command {
    Run(Job),
    Stop,
}

type Job = Box<dyn FnOnce(&mut Protocol, Time) + Send>;

trait Duplex: AsyncRead + AsyncWrite + Send {}

impl<T: AsyncRead + AsyncWrite + Send> Duplex for T {}

type Stream = Pin<Box<dyn Duplex>>;

/// A new connection.
struct Arrival {
    stream: Stream,
    origin: Origin,
    peer: String,
    /// Dropped when the connection ends, which is how its maker finds out.
    _lease: Box<dyn Send>,
}

type Arrivals = UnboundedSender<Arrival>;

/// Everything that can fail at the start, made and not yet running.
pub(crate) struct Network {
    listeners: Vec<Listener>,
    dialers: Vec<Dialer>,
    alarm: Alarm,
    runtime: Runtime,
}

impl Network {
    pub fn open(config: &Config) -> Result<Self, StartError> {
        let runtime = Builder::new_current_thread().enable_io().enable_time().build();
        let runtime = runtime.map_err(StartError::System)?;
        let _entered = runtime.enter();
        let tls = config.tls.as_ref().map(Tls::load).transpose()?;
        let dial = |to| Dialer::new(to, tls.as_ref(), config.timing.max_backoff);
        let bind = |at| Listener::bind(at, tls.as_ref());
        Ok(Self {
            dialers: config.controllers.iter().map(dial).collect::<Result<_, _>>()?,
            listeners: config.listeners.iter().map(bind).collect::<Result<_, _>>()?,
            alarm: Alarm::new().map_err(StartError::System)?,
            runtime,
        })
    }

    /// Fails where [`Network::open`] would for want of keys. It binds nothing.
    pub fn check(config: &Config) -> Result<(), StartError> {
        let tls = config.tls.as_ref().map(Tls::load).transpose()?;
        for controller in &config.controllers {
            Dialer::new(controller, tls.as_ref(), config.timing.max_backoff)?;
        }
        let mut secure = config.listeners.iter().filter(|listen| matches!(listen, Listen::Tls(_)));
        secure.try_for_each(|listen| required(tls.as_ref(), listen).map(drop))
    }

    pub fn listening(&self) -> Vec<Listen> {
        self.listeners.iter().map(|listener| listener.address().clone()).collect()
    }

    /// Serves `protocol` until it is told to stop.
    pub fn run(
        self,
        protocol: Protocol,
        commands: UnboundedReceiver<Command>,
        clock: impl Fn() -> Time,
    ) -> Snapshot {
        let Self { listeners, dialers, alarm, runtime } = self;
        let (sender, arrivals) = unbounded_channel();
        for listener in listeners {
            runtime.spawn(listener.run(sender.clone()));
        }
        for dialer in dialers {
            runtime.spawn(dialer.run(sender.clone()));
        }
        let snapshot = Driver { protocol, clock, commands, alarm }.run(&runtime, arrivals);
        // A name lookup that hangs must not hold up the exit.
        runtime.shutdown_background();
        snapshot
    }
}

/// Has a message leave at once, and not behind megabytes of flow-removed messages or statistics:
/// an echo reply can overtake only what the kernel has not taken yet.
fn limit_delay(tcp: &TcpStream) -> io::Result<()> {
    // A kernel that lacks the option still carries the connection.
    SockRef::from(tcp).set_tcp_notsent_lowat(UNSENT_IN_KERNEL).ok();
    tcp.set_nodelay(true)
}

/// The keys that `endpoint` cannot do without.
fn required(tls: Option<&Tls>, endpoint: &impl fmt::Display) -> Result<Tls, StartError> {
    tls.cloned().ok_or_else(|| StartError::NoTlsFiles(endpoint.to_string()))
}

async fn in_time(handshake: impl Future<Output = io::Result<Stream>>) -> io::Result<Stream> {
    let late = |_| io::Error::other(format!("the peer did not answer within {HANDSHAKE:?}"));
    tokio::time::timeout(HANDSHAKE, handshake).await.map_err(late)?
}
