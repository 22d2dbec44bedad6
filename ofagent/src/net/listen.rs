//! Accepting connections.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use tokio::net::{TcpListener, UnixListener};
use tokio::sync::Semaphore;
use tracing::warn;

use super::tls::Tls;
use super::{Arrival, Arrivals, Stream, in_time};
use crate::limits::CLIENTS;
use crate::{Listen, Origin, StartError};

/// An error of `accept`, such as a lack of file descriptors, tends to last for a while.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A bound socket. A Unix socket's file goes with it.
pub(crate) struct Listener {
    address: Listen,
    socket: Socket,
}

enum Socket {
    Tcp(TcpListener, Option<Tls>),
    Unix(UnixListener),
}

/// What remains to be done before a client's bytes are OpenFlow.
type Handshake = std::pin::Pin<Box<dyn Future<Output = io::Result<Stream>> + Send>>;

impl Listener {
    /// Binds at once. A runtime must have been entered.
    pub fn bind(listen: &Listen, tls: Option<&Tls>) -> Result<Self, StartError> {
        let tls = match listen {
            Listen::Tls(_) => Some(super::required(tls, listen)?),
            _ => None,
        };
        let mut address = listen.clone();
        let socket = match &mut address {
            Listen::Unix(path) => bind_unix(path).map(Socket::Unix),
            Listen::Tcp(at) | Listen::Tls(at) => std::net::TcpListener::bind(*at).and_then(|tcp| {
                *at = tcp.local_addr()?;
                tcp.set_nonblocking(true)?;
                Ok(Socket::Tcp(TcpListener::from_std(tcp)?, tls))
            }),
        };
        let socket = socket.map_err(|error| StartError::Listen(listen.clone(), error))?;
        Ok(Self { address, socket })
    }

    /// Where it is bound, with the port that the kernel chose for port 0.
    pub fn address(&self) -> &Listen {
        &self.address
    }

    pub async fn run(self, arrivals: Arrivals) {
        let seats = Arc::new(Semaphore::new(CLIENTS));
        loop {
            let (peer, handshake) = match self.accept().await {
                Ok(client) => client,
                Err(error) => {
                    warn!("{}: cannot accept a connection: {error}", self.address);
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                    continue;
                }
            };
            let Ok(seat) = seats.clone().try_acquire_owned() else {
                warn!("{peer}: refused, as {} has {CLIENTS} clients; close some", self.address);
                continue;
            };
            let (arrivals, origin, _lease) = (arrivals.clone(), Origin::Listener, Box::new(seat));
            tokio::spawn(async move {
                match in_time(handshake).await {
                    Ok(stream) => drop(arrivals.send(Arrival { stream, origin, peer, _lease })),
                    Err(error) => warn!("{peer}: {error}"),
                }
            });
        }
    }

    async fn accept(&self) -> io::Result<(String, Handshake)> {
        let done = |stream: Stream| -> Handshake { Box::pin(async { Ok(stream) }) };
        match &self.socket {
            Socket::Unix(unix) => {
                Ok((self.address.to_string(), done(Box::pin(unix.accept().await?.0))))
            }
            Socket::Tcp(tcp, tls) => {
                let (tcp, peer) = tcp.accept().await?;
                super::limit_delay(&tcp)?;
                Ok(match tls.clone() {
                    Some(tls) => {
                        (format!("ssl:{peer}"), Box::pin(async move { tls.accept(tcp).await }))
                    }
                    None => (format!("tcp:{peer}"), done(Box::pin(tcp))),
                })
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Listen::Unix(path) = &self.address {
            let _ = fs::remove_file(path);
        }
    }
}

/// Takes over the socket that a killed switch has left, but no live one and no other file.
fn bind_unix(path: &Path) -> io::Result<UnixListener> {
    input::remove_stale_socket(path)?;
    UnixListener::bind(path)
}
