//! The bytes between one socket and the protocol, and the echo replies that cannot wait for it.
//!
//! A relay notes each echo request on its way in, and each reply on its way out. If the protocol's
//! reply has not passed within [`ECHO_PATIENCE`], the relay sends the same reply itself and drops
//! the protocol's later. The switch's hello is treated alike, so a new peer can send echoes too.
//! Every other message passes unchanged and in order.

use std::collections::VecDeque;
use std::time::Instant;

use openflow::{Header, Hello, Message, frame_len};

use crate::limits::{BACKLOG_FOR_ECHOES, ECHO_PATIENCE, READ_AHEAD, READ_AHEAD_FOR_ECHOES};

const HELLO: u8 = 0;
const ECHO_REQUEST: u8 = 2;
const ECHO_REPLY: u8 = 3;

/// With this many echo requests unanswered, there is no point in reading ahead for more.
const MANY_ECHOES: usize = 1024;
/// The protocol limits what waits for a peer, so only this much is taken off its hands.
const WRITE_AHEAD: usize = 64 << 10;

pub(super) struct Relay {
    /// What was read, and the protocol has yet to take.
    input: VecDeque<u8>,
    /// The first `old_input` bytes of that have waited since `old_since` or longer.
    old_input: usize,
    old_since: Instant,
    scanner: Scanner,
    /// The replies that have not been sent, each with the time of its request. The protocol makes
    /// its own in the same order.
    owed: VecDeque<(Instant, Vec<u8>)>,
    /// How many of the protocol's next replies have been sent already.
    forestalled: usize,
    /// What is to be written. It ends with a whole message, so another can always follow.
    output: Vec<u8>,
}

impl Relay {
    pub fn new(now: Instant) -> Self {
        Self {
            input: VecDeque::new(),
            old_input: 0,
            old_since: now,
            scanner: Scanner::default(),
            owed: [(now, encode(0, &Message::Hello(Hello::OURS)))].into(),
            forestalled: 0,
            output: Vec::new(),
        }
    }

    /// How many more bytes should be read. Behind requests that have to wait, an echo request is
    /// found only by reading on.
    pub fn room(&self, now: Instant) -> usize {
        let is_held_up = now - self.old_since >= ECHO_PATIENCE && self.owed.len() < MANY_ECHOES;
        let limit = if is_held_up { READ_AHEAD_FOR_ECHOES } else { READ_AHEAD };
        limit.saturating_sub(self.input.len()).min(READ_AHEAD)
    }

    /// Takes bytes from the peer, cut anywhere.
    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        self.scanner.scan(bytes, |reply| self.owed.push_back((now, reply)));
        self.input.extend(bytes);
        self.age_input(0, now);
    }

    pub fn has_input(&self) -> bool {
        !self.input.is_empty()
    }

    /// Hands the protocol up to `room` bytes.
    pub fn deliver(&mut self, room: usize, now: Instant, mut take: impl FnMut(&[u8])) {
        let len = room.min(self.input.len());
        let (front, back) = self.input.as_slices();
        take(&front[..len.min(front.len())]);
        take(&back[..len.saturating_sub(front.len())]);
        self.input.drain(..len);
        if self.input.is_empty() {
            self.input.shrink_to(2 * READ_AHEAD);
        }
        self.age_input(len, now);
    }

    /// Takes the first few of the protocol's `messages`, and returns their length.
    pub fn collect(&mut self, messages: &[u8]) -> usize {
        let mut rest = messages;
        while self.output.len() < WRITE_AHEAD
            && let Ok(Some(len)) = frame_len(rest)
            && let Some(frame) = rest.split_off(..len)
        {
            match Header::decode(frame).map(|header| header.kind) {
                Ok(HELLO | ECHO_REPLY) if self.forestalled > 0 => self.forestalled -= 1,
                Ok(HELLO | ECHO_REPLY) => {
                    self.owed.pop_front();
                    self.output.extend_from_slice(frame);
                }
                _ => self.output.extend_from_slice(frame),
            }
        }
        messages.len() - rest.len()
    }

    /// Sends the replies that are overdue, unless the peer reads nothing anyway.
    pub fn answer_overdue(&mut self, now: Instant) {
        while self.output.len() < BACKLOG_FOR_ECHOES
            && let Some((asked, reply)) = self.owed.front()
            && now - *asked >= ECHO_PATIENCE
        {
            self.output.extend_from_slice(reply);
            self.owed.pop_front();
            self.forestalled += 1;
        }
    }

    /// The bytes that wait for the socket.
    pub fn output(&self) -> &[u8] {
        &self.output
    }

    /// Notes that the first `len` of those have gone.
    pub fn sent(&mut self, len: usize) {
        self.output.drain(..len);
    }

    /// Once the old input has all been `delivered`, the rest begins to age.
    fn age_input(&mut self, delivered: usize, now: Instant) {
        self.old_input = self.old_input.saturating_sub(delivered);
        if self.old_input == 0 {
            self.old_input = self.input.len();
            self.old_since = now;
        }
    }
}

/// Finds the echo requests in a peer's stream that the protocol will answer.
#[derive(Default)]
struct Scanner {
    /// The start of a message. Only a hello or an echo request is kept beyond its header.
    frame: Vec<u8>,
    /// The bytes that are left of any other message.
    to_skip: usize,
    phase: Phase,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Greeting,
    Open,
    /// The protocol will close the connection at this point of the stream.
    Ended,
}

impl Scanner {
    fn scan(&mut self, mut bytes: &[u8], mut owe: impl FnMut(Vec<u8>)) {
        while !bytes.is_empty() && self.phase != Phase::Ended {
            bytes = &bytes[self.skip(bytes.len())..];
            let len =
                Header::decode(&self.frame).map_or(Header::LEN, |header| header.length.into());
            let (part, rest) = bytes.split_at(bytes.len().min(len - self.frame.len()));
            self.frame.extend_from_slice(part);
            bytes = rest;
            if let Some(reply) = self.examine() {
                owe(reply);
            }
        }
    }

    /// Passes over as many of the `available` bytes as are of no interest, and says how many.
    fn skip(&mut self, available: usize) -> usize {
        let skipped = self.to_skip.min(available);
        self.to_skip -= skipped;
        skipped
    }

    /// Acts on the message if enough of it has come, and gives the reply to an echo request.
    fn examine(&mut self) -> Option<Vec<u8>> {
        let header = Header::decode(&self.frame).ok()?;
        let Some(missing) = usize::from(header.length).checked_sub(self.frame.len()) else {
            self.phase = Phase::Ended;
            return None;
        };
        let mut reply = None;
        match self.phase {
            Phase::Open if header.kind != ECHO_REQUEST => self.to_skip = missing,
            _ if missing > 0 => return None,
            phase => match (phase, Message::decode(&self.frame)) {
                (Phase::Greeting, Ok(Message::Hello(hello))) if hello.negotiate().is_ok() => {
                    self.phase = Phase::Open;
                }
                (Phase::Open, Ok(Message::EchoRequest(data))) => {
                    reply = Some(encode(header.xid, &Message::EchoReply(data)));
                }
                // An echo request of another version gets an error, in its turn.
                (Phase::Open, _) => {}
                _ => self.phase = Phase::Ended,
            },
        }
        self.frame.clear();
        reply
    }
}

fn encode(xid: u32, message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(xid, &mut bytes).expect("a hello is short, and a reply as long as its request");
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hello() -> Vec<u8> {
        encode(0, &Message::Hello(Hello::OURS))
    }

    fn request(xid: u32) -> Vec<u8> {
        encode(xid, &Message::EchoRequest(vec![xid as u8; 20]))
    }

    fn reply(xid: u32) -> Vec<u8> {
        encode(xid, &Message::EchoReply(vec![xid as u8; 20]))
    }

    #[test]
    fn an_overdue_echo_overtakes_once_however_the_stream_is_cut() {
        let barrier_reply = encode(1, &Message::BarrierReply);
        // The body of this one reads like an echo request.
        let decoy = encode(9, &Message::EchoReply(request(9)));
        let stream = [hello(), encode(1, &Message::BarrierRequest), decoy, request(2)].concat();
        for cut in 1..=stream.len() {
            let start = Instant::now();
            let mut relay = Relay::new(start);
            stream.chunks(cut).for_each(|bytes| relay.receive(bytes, start));
            relay.receive(&request(3), start + ECHO_PATIENCE / 2);
            relay.answer_overdue(start + ECHO_PATIENCE / 2);
            assert!(relay.output().is_empty());
            relay.answer_overdue(start + ECHO_PATIENCE);
            assert_eq!(relay.output(), [hello(), reply(2)].concat());

            let answers = [hello(), barrier_reply.clone(), reply(2), reply(3)].concat();
            assert_eq!(relay.collect(&answers), answers.len());
            relay.answer_overdue(start + 9 * ECHO_PATIENCE);
            assert_eq!(
                relay.output(),
                [hello(), reply(2), barrier_reply.clone(), reply(3)].concat()
            );
        }
    }

    #[test]
    fn an_echo_overtakes_a_flood_of_notices() {
        let start = Instant::now();
        let mut relay = Relay::new(start);
        relay.receive(&[hello(), request(2)].concat(), start);
        let flood = [hello(), encode(1, &Message::BarrierReply).repeat(100_000), reply(2)].concat();
        assert!(relay.collect(&flood) < flood.len() / 10);
        relay.answer_overdue(start + ECHO_PATIENCE);
        assert!(relay.output().ends_with(&reply(2)));
    }

    #[test]
    fn no_echo_is_answered_that_the_protocol_would_refuse() {
        let old_hello = [1, HELLO, 0, 8, 0, 0, 0, 0].to_vec();
        let too_short = [4, ECHO_REQUEST, 0, 7, 0, 0, 0, 0].to_vec();
        let old_request = [1, ECHO_REQUEST, 0, 8, 0, 0, 0, 0].to_vec();
        for stream in [
            [request(1), request(2)].concat(),
            [old_hello, request(2)].concat(),
            [hello(), too_short, request(2)].concat(),
            [hello(), old_request].concat(),
        ] {
            let start = Instant::now();
            let mut relay = Relay::new(start);
            relay.receive(&stream, start);
            relay.answer_overdue(start + ECHO_PATIENCE);
            assert_eq!(relay.output(), hello());
        }
    }

    #[test]
    fn it_reads_far_ahead_only_while_requests_are_held_up() {
        let start = Instant::now();
        let mut relay = Relay::new(start);
        let fill = |relay: &mut Relay, now| {
            while let room @ 1.. = relay.room(now) {
                relay.receive(&vec![7; room], now);
            }
            let mut delivered = 0;
            relay.deliver(1000, now, |bytes| delivered += bytes.len());
            delivered + relay.input.len()
        };
        assert_eq!(fill(&mut relay, start), READ_AHEAD);
        assert_eq!(fill(&mut relay, start + ECHO_PATIENCE), READ_AHEAD_FOR_ECHOES);
        relay.deliver(usize::MAX, start + ECHO_PATIENCE, |_| {});
        assert_eq!(fill(&mut relay, start + 9 * ECHO_PATIENCE), READ_AHEAD);
    }
}
