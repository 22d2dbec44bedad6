//! One connection: its hello, its signs of life, and its end.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::Duration;

use flow::Time;
use openflow::error::HelloFailed;
use openflow::{Error, ErrorMessage, Header, Hello, Message, Reassembler, Request};
use tracing::{debug, info, warn};

use super::bundles::Bundles;
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::roles::Interests;
use super::turn::Task;
use super::{ConnectionId, pace};
use crate::limits::{BACKLOG_FOR_REQUESTS, HANDSHAKE, LINGER, MULTIPART_REQUEST};
use crate::{ConnectionInfo, Origin};

/// The xid of messages that answer no request.
pub(super) const UNSOLICITED: u32 = 0;

const HELLO: u8 = 0;
/// The first byte of a TLS handshake.
const TLS_HANDSHAKE: u8 = 0x16;
/// Tools such as `ovs-ofctl` answer no probe while they wait for their own input or output.
const LISTENER_PATIENCE: u32 = 12;
/// So many complaints about one connection are warnings, and the rest are for debugging.
const LOUD_COMPLAINTS: u64 = 10;

pub(super) struct Connection {
    pub id: ConnectionId,
    pub inbox: Inbox,
    pub outbox: Outbox,
    /// What must be finished before the next request.
    pub tasks: VecDeque<Task>,
    pub interests: Interests,
    pub bundles: Bundles,
    pub parts: Reassembler<Request>,
    pub packet_ins_dropped: u64,
    /// The number of its latest packet among all that were injected.
    pub last_injection: u64,
    /// When the TCAM updates that it has caused will have taken effect.
    pub last_update: Time,
    origin: Origin,
    peer: String,
    phase: Phase,
    /// When the phase began.
    since: Time,
    /// Whether there has been a sign of life since the last look.
    heard: bool,
    complaints: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The peer's hello is awaited.
    Greeting,
    /// Open. It begins anew with each sign of life.
    Alive,
    /// Open, and an echo request is unanswered.
    Probed,
    /// The last messages are on their way out.
    Closing,
    Closed,
}

impl Connection {
    pub fn new(id: ConnectionId, origin: Origin, peer: &str, now: Time) -> Self {
        let mut outbox = Outbox::default();
        outbox.send(UNSOLICITED, &Message::Hello(Hello::OURS));
        Self {
            id,
            inbox: Inbox::default(),
            outbox,
            tasks: VecDeque::new(),
            interests: Interests::new(origin),
            bundles: Bundles::default(),
            parts: Reassembler::new(MULTIPART_REQUEST),
            packet_ins_dropped: 0,
            last_injection: 0,
            last_update: Time(0),
            origin,
            peer: peer.into(),
            phase: Phase::Greeting,
            since: now,
            heard: false,
            complaints: 0,
        }
    }

    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Alive | Phase::Probed)
    }

    pub fn is_controller(&self) -> bool {
        self.is_open() && self.origin == Origin::Controller
    }

    pub fn is_finished(&self, flushed: bool) -> bool {
        self.phase == Phase::Closed
            || (self.phase == Phase::Closing && self.outbox.len() == 0 && flushed)
    }

    /// Whether the peer must read before it is served further.
    pub fn is_behind(&self) -> bool {
        self.outbox.answer_bytes() >= BACKLOG_FOR_REQUESTS
    }

    /// How soon it needs another turn, if it does not wait for its peer.
    pub fn patience(&self, now: Time) -> Option<Duration> {
        if !self.is_open() || self.is_behind() {
            return None;
        }
        match self.tasks.front() {
            Some(Task::Inject(_) | Task::Confirm(..) | Task::AwaitFastTier(_)) => {
                Some(pace::SHORTEST)
            }
            Some(Task::Pause(until)) => Some(*until - now),
            Some(Task::Dump(_)) => Some(Duration::ZERO),
            None => self.inbox.has_next().then_some(Duration::ZERO),
        }
    }

    pub fn info(&self) -> Option<ConnectionInfo> {
        self.is_open().then(|| ConnectionInfo {
            peer: self.peer.clone(),
            origin: self.origin,
            role: self.interests.role,
            packet_ins_dropped: self.packet_ins_dropped,
        })
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        if !matches!(self.phase, Phase::Closing | Phase::Closed) {
            self.inbox.push(bytes);
            self.heard = true;
        }
    }

    pub fn sent(&mut self, len: usize) {
        // A kernel takes a few bytes for a dead peer, but only a live one works off a backlog.
        self.heard |= len > 0 && self.outbox.len() >= BACKLOG_FOR_REQUESTS;
        self.outbox.consume(len);
    }

    /// Opens or closes the connection, if enough of its first message has come.
    pub fn greet(&mut self, now: Time) {
        if self.phase != Phase::Greeting {
            return;
        }
        let Ok(header) = Header::decode(self.inbox.unread()) else { return };
        if header.kind != HELLO {
            return self.refuse_stranger(header, now);
        }
        match self.inbox.pop().and_then(|frame| frame.map(Message::decode).transpose()) {
            Ok(None) => {}
            Ok(Some(Message::Hello(hello))) => match hello.negotiate() {
                Ok(()) => {
                    self.enter(Phase::Alive, now);
                    self.log("connected");
                }
                Err(incompatible) => {
                    incompatible.encode(header.xid, self.outbox.tail());
                    self.close(incompatible, now);
                }
            },
            _ => self.refuse_stranger(header, now),
        }
    }

    /// Probes a silent peer, and ends a connection whose time or input has run out.
    pub fn watch(&mut self, probe: Duration, now: Time) {
        if std::mem::take(&mut self.heard) && self.is_open() {
            self.enter(Phase::Alive, now);
        }
        let probe = match self.origin {
            Origin::Controller => probe,
            Origin::Listener => probe.saturating_mul(LISTENER_PATIENCE),
        };
        let waited = now - self.since;
        let silent = !probe.is_zero() && waited >= probe;
        match self.phase {
            Phase::Closing if waited >= LINGER => self.enter(Phase::Closed, now),
            Phase::Closing | Phase::Closed => {}
            _ if self.inbox.is_exhausted() && self.tasks.is_empty() => {
                self.enter(Phase::Closing, now);
            }
            Phase::Greeting if waited >= HANDSHAKE => self.abort(
                format_args!("no hello came in {HANDSHAKE:?}; check that the peer speaks OpenFlow"),
                now,
            ),
            Phase::Alive if silent => {
                self.outbox.send(UNSOLICITED, &Message::EchoRequest(Vec::new()));
                self.enter(Phase::Probed, now);
            }
            Phase::Probed if silent => self.abort(
                format_args!("no echo reply came in {probe:?}; check that the peer is running"),
                now,
            ),
            Phase::Greeting | Phase::Alive | Phase::Probed => {}
        }
    }

    /// Moves the end of the present phase.
    pub fn extend_deadline(&mut self, span: Duration) {
        self.since = self.since + span;
    }

    /// Answers `request`, a whole message or the start of one, with an error.
    pub fn refuse(&mut self, error: Error, request: &[u8]) {
        let xid = Header::decode(request).map_or(UNSOLICITED, |header| header.xid);
        self.complain(format_args!("refused the request with xid {xid:#x}: {error}"));
        self.outbox.send(xid, &Message::Error(ErrorMessage::new(error, request)));
    }

    /// Ends the connection once its output has gone.
    pub fn close(&mut self, reason: impl Display, now: Time) {
        warn!("{}: closing the connection: {reason}", self.peer);
        self.tasks.clear();
        self.enter(Phase::Closing, now);
    }

    /// Ends the connection at once.
    pub fn abort(&mut self, reason: impl Display, now: Time) {
        self.close(reason, now);
        self.outbox = Outbox::default();
        self.enter(Phase::Closed, now);
    }

    /// Logs a fault of the peer's, without letting it flood the log.
    pub fn complain(&mut self, complaint: impl Display) {
        self.complaints += 1;
        match self.complaints {
            ..LOUD_COMPLAINTS => warn!("{}: {complaint}", self.peer),
            LOUD_COMPLAINTS => warn!("{}: {complaint}; more go to the debug log", self.peer),
            _ => debug!("{}: {complaint}", self.peer),
        }
    }

    /// Logs an ordinary event. Those of tools, which come and go, are for debugging.
    pub fn log(&self, event: impl Display) {
        match self.origin {
            Origin::Controller => info!("{}: {event}", self.peer),
            Origin::Listener => debug!("{}: {event}", self.peer),
        }
    }

    fn refuse_stranger(&mut self, header: Header, now: Time) {
        let reason = match header.version {
            TLS_HANDSHAKE => "the peer speaks TLS; use ssl: and pssl: on both sides or on neither",
            _ => "the first message is not a hello; check that the peer speaks OpenFlow 1.3",
        };
        let error = ErrorMessage::new(HelloFailed::Incompatible, reason.as_bytes());
        self.outbox.send(header.xid, &Message::Error(error));
        self.close(reason, now);
    }

    fn enter(&mut self, phase: Phase, now: Time) {
        (self.phase, self.since) = (phase, now);
    }
}
