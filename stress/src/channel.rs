//! The OpenFlow connection to the switch. It never blocks, so the tester's thread can tend it.

use std::fmt;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, bail, ensure};
use ofagent::{Controller, Listen};
use openflow::{Header, Hello, Message, Reply, Request, frame_len};
use report::Watch;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::gauge::Interrupted;

/// A switch with a slow TCAM is silent while it works off a few thousand flow-mods.
const PATIENCE: Duration = Duration::from_secs(120);
/// The time to connect and say hello, and to clean up once the test is over.
const SHORT_PATIENCE: Duration = Duration::from_secs(10);
const RECHECK: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
const NO_TLS: &str = "a test does not speak TLS; use tcp: on a network of its own, or unix:";

/// Where the switch is reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// It listens here.
    Dial(Controller),
    /// It connects here, as to its controller.
    Accept(Listen),
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':').map(|(scheme, _)| scheme) {
            Some("tcp" | "unix") => Ok(Self::Dial(text.parse()?)),
            Some("ptcp" | "punix") => Ok(Self::Accept(text.parse()?)),
            Some("ssl" | "pssl") => bail!(NO_TLS),
            _ => bail!("expected tcp:HOST[:PORT], unix:PATH, ptcp:[PORT][:IP] or punix:PATH"),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dial(address) => address.fmt(f),
            Self::Accept(address) => address.fmt(f),
        }
    }
}

trait Stream: Read + Write + AsFd {}

impl<S: Read + Write + AsFd> Stream for S {}

impl Address {
    fn connect(&self, watch: &dyn Watch) -> Result<Box<dyn Stream>> {
        let tcp = |stream: TcpStream| {
            stream.set_nodelay(true).and(stream.set_nonblocking(true))?;
            Ok(Box::new(stream) as Box<dyn Stream>)
        };
        let unix = |stream: UnixStream| {
            stream.set_nonblocking(true)?;
            Ok(Box::new(stream) as Box<dyn Stream>)
        };
        let await_caller = |listener: &dyn AsFd| {
            let start = Instant::now();
            while !is_ready(listener, PollFlags::IN) {
                ensure!(!watch.is_interrupted(), Interrupted);
                ensure!(start.elapsed() < PATIENCE, "no switch has connected in {PATIENCE:?}");
            }
            Ok(())
        };
        match self {
            Self::Dial(Controller::Tcp { host, port }) => {
                let mut outcome = Err(io::Error::from(ErrorKind::AddrNotAvailable));
                for address in (&**host, *port).to_socket_addrs()? {
                    outcome =
                        outcome.or_else(|_| TcpStream::connect_timeout(&address, SHORT_PATIENCE));
                }
                tcp(outcome?)
            }
            Self::Dial(Controller::Unix(path)) => unix(UnixStream::connect(path)?),
            Self::Accept(Listen::Tcp(address)) => {
                let listener = TcpListener::bind(address)?;
                await_caller(&listener)?;
                tcp(listener.accept()?.0)
            }
            Self::Accept(Listen::Unix(path)) => {
                input::remove_stale_socket(path)?;
                let listener = UnixListener::bind(path)?;
                let caller = await_caller(&listener);
                std::fs::remove_file(path)?;
                caller?;
                unix(listener.accept()?.0)
            }
            Self::Dial(Controller::Tls { .. }) | Self::Accept(Listen::Tls(_)) => bail!(NO_TLS),
        }
    }
}

/// Waits a little for `socket`.
fn is_ready(socket: &dyn AsFd, flags: PollFlags) -> bool {
    let mut sockets = [PollFd::from_borrowed_fd(socket.as_fd(), flags)];
    poll(&mut sockets, Some(&RECHECK)).is_ok_and(|ready| ready > 0)
}

pub(crate) struct Channel<'a> {
    stream: Box<dyn Stream>,
    outgoing: Pipe,
    incoming: Pipe,
    scratch: Box<[u8]>,
    last_xid: u32,
    /// When a byte last went either way.
    last_traffic: Instant,
    /// Who may end a wait. With nobody, waits are short.
    pub watch: Option<&'a dyn Watch>,
}

/// Bytes, of which the first are done with.
#[derive(Default)]
struct Pipe {
    bytes: Vec<u8>,
    done: usize,
}

impl Pipe {
    fn rest(&self) -> &[u8] {
        &self.bytes[self.done..]
    }

    fn advance(&mut self, len: usize) {
        self.done += len;
        if 2 * self.done >= self.bytes.len() {
            self.bytes.drain(..std::mem::take(&mut self.done));
        }
    }
}

impl<'a> Channel<'a> {
    pub fn open(address: &Address, watch: &'a dyn Watch) -> Result<Self> {
        let open = || {
            let mut channel = Self {
                stream: address.connect(watch)?,
                outgoing: Pipe::default(),
                incoming: Pipe::default(),
                scratch: vec![0; openflow::MAX_LEN].into(),
                last_xid: 0,
                last_traffic: Instant::now(),
                watch: None,
            };
            channel.post(&Message::Hello(Hello::OURS))?;
            let (_, Message::Hello(hello)) = channel.wait()? else {
                bail!("what answers there does not begin with an OpenFlow hello");
            };
            hello.negotiate().map_err(controller::SessionError::Incompatible)?;
            Ok(Self { watch: Some(watch), ..channel })
        };
        open().with_context(|| format!("cannot reach a switch at {address}"))
    }

    /// Queues a request, and returns its transaction id.
    pub fn post(&mut self, message: &Message) -> Result<u32> {
        self.last_xid = self.last_xid.wrapping_add(1);
        self.post_as(self.last_xid, message).map(|()| self.last_xid)
    }

    pub fn post_as(&mut self, xid: u32, message: &Message) -> Result<()> {
        Ok(message.encode(xid, &mut self.outgoing.bytes)?)
    }

    /// Writes and reads what it can, and returns the next message. It answers echo requests, and
    /// skips what it cannot decode, such as a vendor's notices.
    pub fn poll(&mut self) -> Result<Option<(u32, Message)>> {
        loop {
            self.write().context("the connection to the switch has failed")?;
            let rest = self.incoming.rest();
            let Some(len) = frame_len(rest).context("the switch does not speak OpenFlow")? else {
                if self.read().context("the connection to the switch has failed")? {
                    continue;
                }
                return Ok(None);
            };
            let (xid, message) = (Header::decode(rest)?.xid, Message::decode(&rest[..len]));
            self.incoming.advance(len);
            match message {
                Ok(Message::EchoRequest(data)) => self.post_as(xid, &Message::EchoReply(data))?,
                Ok(message) => return Ok(Some((xid, message))),
                Err(_) => {}
            }
        }
    }

    /// The next message.
    pub fn wait(&mut self) -> Result<(u32, Message)> {
        let patience = if self.watch.is_some() { PATIENCE } else { SHORT_PATIENCE };
        self.last_traffic = Instant::now();
        loop {
            ensure!(!self.watch.is_some_and(Watch::is_interrupted), Interrupted);
            if let Some(message) = self.poll()? {
                return Ok(message);
            }
            ensure!(
                self.last_traffic.elapsed() < patience,
                "the switch has not answered in {patience:?}"
            );
            let out =
                if self.outgoing.rest().is_empty() { PollFlags::empty() } else { PollFlags::OUT };
            is_ready(&self.stream, PollFlags::IN | out);
        }
    }

    /// The parts of the answer to `request`.
    pub fn ask(&mut self, request: Request) -> Result<Vec<Reply>> {
        let (asked, mut parts) = (self.post(&request.clone().into())?, Vec::new());
        loop {
            match self.wait()? {
                (xid, Message::MultipartReply(part)) if xid == asked => {
                    parts.push(part.body);
                    if !part.more {
                        return Ok(parts);
                    }
                }
                (xid, Message::Error(report)) if xid == asked => {
                    bail!("the switch refused the request {request:?}: {}", report.error)
                }
                _ => {}
            }
        }
    }

    fn write(&mut self) -> io::Result<()> {
        if !self.outgoing.rest().is_empty()
            && let Some(len) = unless_blocked(self.stream.write(self.outgoing.rest()))?
        {
            self.outgoing.advance(len);
            self.last_traffic = Instant::now();
        }
        Ok(())
    }

    /// Returns whether anything came.
    fn read(&mut self) -> io::Result<bool> {
        let Some(len) = unless_blocked(self.stream.read(&mut self.scratch))? else {
            return Ok(false);
        };
        if len == 0 {
            return Err(io::Error::other("the switch has closed it"));
        }
        self.incoming.bytes.extend(&self.scratch[..len]);
        self.last_traffic = Instant::now();
        Ok(true)
    }
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
