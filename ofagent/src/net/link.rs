//! Moving bytes between one socket and the protocol.
//!
//! [`Link::read`] and [`Link::answer_overdue`] need no protocol, so they go on while that is busy.

use std::io::{self, ErrorKind};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use flow::Time;
use tokio::io::ReadBuf;
use tracing::{debug, warn};

use super::Arrival;
use super::relay::Relay;
use crate::{ConnectionId, Protocol};

pub(super) struct Link {
    /// `None` until the protocol has been told of the connection.
    id: Option<ConnectionId>,
    arrival: Arrival,
    relay: Relay,
    reading: Reading,
    /// Whether the protocol has been told that the input has ended.
    is_end_delivered: bool,
    /// Writing has failed. What the peer sent before it left is still carried out.
    broken: bool,
    /// Whether TLS may still hold bytes that it took.
    unflushed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    /// The socket will wake the task.
    Waiting,
    /// The socket may hold more.
    Interrupted,
    Ended,
}

impl Link {
    pub fn new(arrival: Arrival, now: Instant) -> Self {
        Self {
            id: None,
            arrival,
            relay: Relay::new(now),
            reading: Reading::Interrupted,
            is_end_delivered: false,
            broken: false,
            unflushed: false,
        }
    }

    /// Reads as much as the relay has room for.
    pub fn read(&mut self, scratch: &mut [u8], now: Instant, cx: &mut Context<'_>) {
        if self.reading == Reading::Ended {
            return;
        }
        let mut buffer = ReadBuf::new(&mut scratch[..self.relay.room(now)]);
        self.reading = Reading::Interrupted;
        while self.reading == Reading::Interrupted && buffer.remaining() > 0 {
            let before = buffer.remaining();
            self.reading = match self.arrival.stream.as_mut().poll_read(cx, &mut buffer) {
                Poll::Pending => Reading::Waiting,
                Poll::Ready(Ok(())) if buffer.remaining() < before => Reading::Interrupted,
                Poll::Ready(Ok(())) => Reading::Ended,
                Poll::Ready(Err(error)) => {
                    self.log(&error);
                    Reading::Ended
                }
            };
        }
        self.relay.receive(buffer.filled(), now);
    }

    /// Whether there may be bytes to read for which nothing will wake the task.
    pub fn may_read_on(&self, now: Instant) -> bool {
        self.reading == Reading::Interrupted && self.relay.room(now) > 0
    }

    /// Whether [`Link::deliver`] has something to tell the protocol.
    pub fn has_news(&self, protocol: &Protocol) -> bool {
        match self.id {
            None => true,
            Some(id) if self.relay.has_input() => protocol.room(id) > 0,
            Some(_) => self.reading == Reading::Ended && !self.is_end_delivered,
        }
    }

    /// Hands the protocol as much as it has room for. `time` is `now` by the protocol's clock.
    pub fn deliver(&mut self, protocol: &mut Protocol, time: Time, now: Instant) {
        let Arrival { origin, ref peer, .. } = self.arrival;
        let id = *self.id.get_or_insert_with(|| protocol.connect(origin, peer, time));
        self.relay.deliver(protocol.room(id), now, |bytes| protocol.receive(id, bytes, time));
        if self.reading == Reading::Ended && !self.relay.has_input() {
            protocol.end_of_input(id);
            self.is_end_delivered = true;
        }
    }

    /// Writes as much of the protocol's output as the socket takes.
    pub fn write(&mut self, protocol: &mut Protocol, cx: &mut Context<'_>) {
        let Some(id) = self.id else { return };
        loop {
            let taken = self.relay.collect(protocol.output(id));
            protocol.sent(id, taken);
            if self.flush(cx).is_pending() || protocol.output(id).is_empty() {
                return;
            }
        }
    }

    /// Writes the echo replies that can wait no longer for the protocol.
    pub fn answer_overdue(&mut self, now: Instant, cx: &mut Context<'_>) {
        self.relay.answer_overdue(now);
        let _ = self.flush(cx);
    }

    pub fn close_if_finished(&mut self, protocol: &mut Protocol, cx: &mut Context<'_>) -> bool {
        let Some(id) = self.id else { return false };
        let finished = protocol.is_finished(id, !self.unflushed);
        if finished {
            let _ = self.arrival.stream.as_mut().poll_shutdown(cx);
            protocol.disconnect(id);
        }
        finished
    }

    /// Empties the relay's output. It is pending while the socket is full.
    fn flush(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if !self.broken
            && let Err(error) = ready!(self.poll_write(cx))
        {
            self.log(&error);
            self.broken = true;
            self.unflushed = false;
        }
        if self.broken {
            self.relay.sent(self.relay.output().len());
        }
        Poll::Ready(())
    }

    fn poll_write(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let output @ [_, ..] = self.relay.output() {
            self.unflushed = true;
            match ready!(self.arrival.stream.as_mut().poll_write(cx, output))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                taken => self.relay.sent(taken),
            }
        }
        if self.unflushed {
            ready!(self.arrival.stream.as_mut().poll_flush(cx))?;
            self.unflushed = false;
        }
        Poll::Ready(Ok(()))
    }

    fn log(&self, error: &io::Error) {
        let peer = &self.arrival.peer;
        match error.kind() {
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof => {
                debug!("{peer}: {error}");
            }
            _ => warn!("{peer}: the connection has failed: {error}"),
        }
    }
}
