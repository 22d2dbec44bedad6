//! Staying connected to a controller.

use std::io;
use std::time::Duration;

use tokio::net::{TcpStream, UnixStream};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};
use tracing::{debug, warn};

use super::tls::Tls;
use super::{Arrival, Arrivals, Stream, in_time};
use crate::{Controller, Origin, StartError};

const FIRST_BACKOFF: Duration = Duration::from_millis(100);

/// Connects to one controller, again and again.
pub(crate) struct Dialer {
    controller: Controller,
    tls: Option<Tls>,
    backoff: Backoff,
}

impl Dialer {
    pub fn new(
        controller: &Controller,
        tls: Option<&Tls>,
        max_backoff: Duration,
    ) -> Result<Self, StartError> {
        let tls = match controller {
            Controller::Tls { .. } => Some(super::required(tls, controller)?),
            _ => None,
        };
        Ok(Self { controller: controller.clone(), tls, backoff: Backoff::new(max_backoff) })
    }

    pub async fn run(mut self, arrivals: Arrivals) {
        let peer = self.controller.to_string();
        let mut last_failure = None;
        loop {
            let mut lasted = Duration::ZERO;
            match in_time(self.connect()).await.map_err(|error| error.to_string()) {
                Ok(stream) => {
                    let (start, (lease, ended)) = (Instant::now(), oneshot::channel::<()>());
                    let (origin, _lease) = (Origin::Controller, Box::new(lease));
                    let _ = arrivals.send(Arrival { stream, origin, peer: peer.clone(), _lease });
                    let _ = ended.await;
                    (lasted, last_failure) = (start.elapsed(), None);
                }
                Err(error) if last_failure.as_ref() == Some(&error) => debug!("{peer}: {error}"),
                Err(error) => {
                    warn!("{peer}: cannot reach the controller, and will keep trying: {error}");
                    last_failure = Some(error);
                }
            }
            sleep(self.backoff.after(lasted)).await;
        }
    }

    async fn connect(&self) -> io::Result<Stream> {
        match &self.controller {
            Controller::Unix(path) => Ok(Box::pin(UnixStream::connect(path).await?)),
            Controller::Tcp { host, port } | Controller::Tls { host, port } => {
                let tcp = TcpStream::connect((host.as_str(), *port)).await?;
                super::limit_delay(&tcp)?;
                match &self.tls {
                    Some(tls) => tls.connect(host, tcp).await,
                    None => Ok(Box::pin(tcp)),
                }
            }
        }
    }
}

/// Pauses that double until a connection outlasts the longest of them.
struct Backoff {
    next: Duration,
    max: Duration,
}

impl Backoff {
    fn new(max: Duration) -> Self {
        Self { next: FIRST_BACKOFF, max: max.max(FIRST_BACKOFF) }
    }

    /// The pause after an attempt whose connection lasted this long.
    fn after(&mut self, lasted: Duration) -> Duration {
        let pause = if lasted >= self.max { FIRST_BACKOFF } else { self.next };
        self.next = pause.saturating_mul(2).min(self.max);
        pause
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_to_the_limit_and_start_over_after_a_lasting_connection() {
        let mut backoff = Backoff::new(Duration::from_millis(500));
        let pauses = [0, 0, 10, 0, 499, 500, 0]
            .map(|lasted| backoff.after(Duration::from_millis(lasted)).as_millis());
        assert_eq!(pauses, [100, 200, 400, 500, 500, 100, 200]);
    }
}
