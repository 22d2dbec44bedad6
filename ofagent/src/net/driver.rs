//! The agent's loop, and the thread that stands in for it.
//!
//! The loop reads every socket, polls the protocol, writes every socket, and sleeps as long as the
//! protocol allows. A poll or a job is atomic, and with a million rules it can take seconds. So the
//! loop lets go of the sockets for each, and a *stand-in* thread that finds them free accepts
//! connections, reads on and answers echoes. Work that ends in time never involves that thread.

use std::future::poll_fn;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};
use std::thread;
use std::time::{Duration, Instant};

use flow::Time;
use tokio::runtime::Runtime;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::{unconstrained, yield_now};
use tracing::{error, warn};

use super::alarm::Alarm;
use super::link::Link;
use super::{Arrival, Command};
use crate::limits::{ECHO_PATIENCE, READ_AHEAD};
use crate::{Protocol, Snapshot};

/// How often the stand-in looks whether the sockets are free.
const STAND_IN_PERIOD: Duration = Duration::from_millis(20);

pub(super) struct Driver<C> {
    pub protocol: Protocol,
    pub clock: C,
    pub commands: UnboundedReceiver<Command>,
    pub alarm: Alarm,
}

/// The connections. Only the thread that holds them may drive the runtime.
struct Sockets {
    arrivals: UnboundedReceiver<Arrival>,
    links: Vec<Link>,
    scratch: Vec<u8>,
}

impl<C: Fn() -> Time> Driver<C> {
    /// Serves the protocol until it is told to stop.
    pub fn run(mut self, runtime: &Runtime, arrivals: UnboundedReceiver<Arrival>) -> Snapshot {
        let sockets =
            &Mutex::new(Sockets { arrivals, links: Vec::new(), scratch: vec![0; READ_AHEAD] });
        thread::scope(|scope| {
            // Dropping the sender ends the stand-in, on a panic too.
            let (_running, stopped) = mpsc::channel::<()>();
            let stand_in = move || {
                while stopped.recv_timeout(STAND_IN_PERIOD) == Err(RecvTimeoutError::Timeout) {
                    if let Ok(mut sockets) = sockets.try_lock() {
                        runtime.block_on(unconstrained(sockets.answer_echoes()));
                    }
                }
            };
            let thread = thread::Builder::new().name("ofagent-echo".into());
            if let Err(error) = thread.spawn_scoped(scope, stand_in) {
                warn!("echoes will wait for large changes: {error}; check the limit on threads");
            }
            self.serve(runtime, sockets);
        });
        self.protocol.snapshot()
    }

    fn serve(&mut self, runtime: &Runtime, sockets: &Mutex<Sockets>) {
        let lock = || sockets.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            // A turn bounds its own work, and tokio's budget would always cut off the same links.
            let command = runtime.block_on(unconstrained(self.exchange(&mut lock())));
            let stops = matches!(command, Some(Command::Stop));
            let began = (self.clock)();
            // One job a turn, so that a busy caller cannot starve the connections.
            if let Some(Command::Run(job)) = command {
                job(&mut self.protocol, began);
            }
            self.protocol.poll(began);
            let took = (self.clock)() - began;
            if took >= ECHO_PATIENCE {
                self.protocol.extend_deadlines(took);
            }
            if stops {
                let sockets = &mut lock();
                return runtime.block_on(unconstrained(sockets.write(&mut self.protocol)));
            }
        }
    }

    /// Writes, waits until there is work, and hands the protocol what has been read.
    async fn exchange(&mut self, sockets: &mut Sockets) -> Option<Command> {
        sockets.write(&mut self.protocol).await;
        let mut has_slept = false;
        let command = poll_fn(|cx| {
            let now = Instant::now();
            sockets.read(now, cx);
            if let Poll::Ready(command) = self.commands.poll_recv(cx) {
                return Poll::Ready(command.or(Some(Command::Stop)));
            }
            let patience = self.protocol.patience((self.clock)());
            let is_active = |link: &Link| link.has_news(&self.protocol) || link.may_read_on(now);
            if has_slept || patience.is_zero() || sockets.links.iter().any(is_active) {
                return Poll::Ready(None);
            }
            if let Err(error) = self.alarm.wake_after(patience, cx) {
                error!("the OpenFlow agent stops, as its timer has failed: {error}");
                return Poll::Ready(Some(Command::Stop));
            }
            has_slept = true;
            Poll::Pending
        })
        .await;
        // The runtime learns which sockets are ready, and runs its tasks, only while this waits.
        if !has_slept {
            yield_now().await;
        }
        let time = (self.clock)();
        let now = Instant::now();
        for link in &mut sockets.links {
            link.deliver(&mut self.protocol, time, now);
        }
        command
    }
}

impl Sockets {
    fn read(&mut self, now: Instant, cx: &mut Context<'_>) {
        while let Poll::Ready(Some(arrival)) = self.arrivals.poll_recv(cx) {
            self.links.push(Link::new(arrival, now));
        }
        for link in &mut self.links {
            link.read(&mut self.scratch, now, cx);
        }
    }

    async fn write(&mut self, protocol: &mut Protocol) {
        poll_fn(|cx| {
            let now = Instant::now();
            self.links.retain_mut(|link| {
                link.write(protocol, cx);
                link.answer_overdue(now, cx);
                !link.close_if_finished(protocol, cx)
            });
            Poll::Ready(())
        })
        .await;
    }

    /// One visit of the stand-in.
    async fn answer_echoes(&mut self) {
        let began = Instant::now();
        loop {
            yield_now().await;
            let now = Instant::now();
            poll_fn(|cx| {
                self.read(now, cx);
                self.links.iter_mut().for_each(|link| link.answer_overdue(now, cx));
                Poll::Ready(())
            })
            .await;
            // The agent may be waiting for the sockets by now.
            let is_late = now - began >= STAND_IN_PERIOD;
            if is_late || !self.links.iter().any(|link| link.may_read_on(now)) {
                return;
            }
        }
    }
}
