//! One connection's turn: its requests in order, until one has to wait.

use datapath::Injection;
use flow::Time;
use offload::Checkpoint;
use openflow::{Error, FlowCommand, FlowMod, Header, Message};
use tcam_model::Tcam;

use super::connection::Connection;
use super::inbox::Inbox;
use super::multipart::Dump;
use super::switch::Switch;
use crate::limits::BACKLOG_FOR_ECHOES;
use crate::tables::Tables;

/// The work of one turn, in simple requests. It takes a millisecond or two.
const BUDGET: usize = 1024;

/// The rest of a request that may have to wait for the datapath or the peer.
pub(super) enum Task {
    /// Hand a packet to an lcore.
    Inject(Injection),
    /// Send this reply, under this xid, once all before it is true in the datapath.
    Confirm(u32, Box<Message>),
    /// Wait until the changes so far are in force in the fast tier. They get their checkpoint when
    /// the task's turn comes.
    AwaitFastTier(Option<Checkpoint>),
    /// Wait for a slow TCAM, as its controller would have to.
    Pause(Time),
    /// Go on with a flow dump.
    Dump(Box<Dump>),
}

/// A connection's access to the switch and the other connections.
pub(super) struct Turn<'a> {
    pub switch: &'a mut Switch,
    pub connections: &'a mut [Connection],
    pub now: Time,
    at: usize,
    budget: usize,
    /// Whether it has served a multipart request, of which many more may wait.
    is_polled: bool,
    /// Replies, with their xids, that wait for a commit. They are sent before any later answer.
    confirmations: Vec<(u32, Box<Message>)>,
}

impl<'a> Turn<'a> {
    pub fn new(
        switch: &'a mut Switch,
        connections: &'a mut [Connection],
        at: usize,
        now: Time,
    ) -> Self {
        Self {
            switch,
            connections,
            now,
            at,
            budget: BUDGET,
            is_polled: false,
            confirmations: Vec::new(),
        }
    }

    /// The connection whose turn it is.
    pub fn peer(&mut self) -> &mut Connection {
        &mut self.connections[self.at]
    }

    pub fn run(mut self) {
        let now = self.now;
        self.peer().greet(now);
        let mut inbox = std::mem::take(&mut self.peer().inbox);
        while self.peer().is_open() && !self.peer().is_behind() && self.step(&mut inbox) {}
        self.send_confirmations();
        let task = self.peer().tasks.front();
        let waits = matches!(task, Some(Task::Dump(_) | Task::Pause(_) | Task::AwaitFastTier(_)));
        if waits || self.is_polled {
            self.answer_echoes(&mut inbox);
        }
        self.peer().inbox = inbox;
    }

    /// Answers `request` with an error.
    pub fn refuse(&mut self, error: Error, request: &[u8]) {
        self.send_confirmations();
        self.switch.counts.errors += 1;
        self.peer().refuse(error, request);
    }

    /// Does the next piece of work, and says whether the turn goes on.
    fn step(&mut self, inbox: &mut Inbox) -> bool {
        if let Some(task) = self.peer().tasks.pop_front() {
            let Some(rest) = self.advance(task) else { return true };
            self.peer().tasks.push_front(rest);
            return false;
        }
        if self.budget == 0 {
            return false;
        }
        match inbox.pop() {
            Ok(Some(frame)) => self.serve(frame),
            Ok(None) => return false,
            Err(error) => {
                let now = self.now;
                self.refuse(error, &inbox.unread()[..inbox.unread().len().min(Header::LEN)]);
                let reason = "a message is shorter than its header; check the peer's encoding";
                self.peer().close(reason, now);
            }
        }
        true
    }

    fn serve(&mut self, frame: &[u8]) {
        let decoded =
            Header::decode(frame).and_then(|header| Ok((header, Message::decode(frame)?)));
        let cost = decoded.as_ref().map_or(1, |(_, message)| cost(message));
        self.budget = self.budget.saturating_sub(cost);
        self.is_polled |= matches!(decoded, Ok((_, Message::MultipartRequest(_))));
        if !decoded.as_ref().is_ok_and(|(_, message)| may_share_a_commit(message)) {
            self.send_confirmations();
        }
        let busy_until = self.tcam().busy_until();
        let handled = decoded.and_then(|(header, message)| self.handle(&header, message, frame));
        if self.tcam().design().is_slow() && self.tcam().busy_until() != busy_until {
            self.wait_for_tcam(busy_until);
        }
        if let Err(error) = handled {
            self.refuse(error, frame);
        }
    }

    fn tcam(&self) -> &Tcam {
        self.switch.tables.placement().tiers().tcam()
    }

    /// Holds up the peer's next barrier until this request's updates have taken effect, and its
    /// next request until they have begun, which they do at `start`.
    fn wait_for_tcam(&mut self, start: Time) {
        self.peer().last_update = self.tcam().settled_at();
        if start - self.now > Tables::TICK {
            self.peer().tasks.push_front(Task::Pause(start));
        }
    }

    /// Works on a task, and returns what is left of it.
    fn advance(&mut self, task: Task) -> Option<Task> {
        if let Task::AwaitFastTier(None) = task {
            self.switch.publish(self.connections, self.now);
        }
        let (tables, peer) = (&mut self.switch.tables, &mut self.connections[self.at]);
        match task {
            Task::Inject(_) if !tables.control().can_inject() => Some(task),
            Task::Inject(injection) => {
                self.switch.counts.packet_outs += u64::from(tables.inject(injection).is_ok());
                peer.last_injection = tables.control().injections_submitted();
                None
            }
            Task::Confirm(..) if tables.control().injections_finished() < peer.last_injection => {
                Some(task)
            }
            Task::Confirm(..) if self.now < peer.last_update => {
                peer.tasks.push_front(task);
                Some(Task::Pause(peer.last_update))
            }
            Task::AwaitFastTier(awaited) => {
                let fast_tier = tables.fast_tier();
                let awaited = awaited.unwrap_or_else(|| fast_tier.checkpoint());
                (!fast_tier.is_in_force(awaited)).then_some(Task::AwaitFastTier(Some(awaited)))
            }
            Task::Pause(until) => (self.now < until).then_some(task),
            Task::Confirm(xid, reply) => {
                tables.land(self.now);
                self.confirmations.push((xid, reply));
                None
            }
            Task::Dump(dump) => dump.write_page(tables, &mut peer.outbox, self.now).map(Task::Dump),
        }
    }

    fn send_confirmations(&mut self) {
        if !self.confirmations.is_empty() {
            self.switch.publish(self.connections, self.now);
            for (xid, reply) in self.confirmations.drain(..) {
                self.connections[self.at].outbox.send(xid, &reply);
            }
        }
    }

    /// Keeps a peer that waits for statistics, or for the fast tier, from taking the switch for dead.
    fn answer_echoes(&mut self, inbox: &mut Inbox) {
        while self.peer().outbox.answer_bytes() < BACKLOG_FOR_ECHOES
            && let Some(frame) = inbox.pop_echo_request()
        {
            self.serve(frame);
        }
    }
}

/// Whether a request may be carried out while earlier barriers wait for their commit, as it has no
/// answer that could overtake theirs. Many controllers follow each flow-mod with a barrier.
fn may_share_a_commit(message: &Message) -> bool {
    use FlowCommand::{Add, Modify, ModifyStrict};
    matches!(
        message,
        Message::BarrierRequest
            | Message::FlowMod(FlowMod { command: Add | Modify | ModifyStrict, buffer: None, .. })
    )
}

/// A request's share of the budget. Those that may look at every rule count for more.
fn cost(message: &Message) -> usize {
    match message {
        Message::MultipartRequest(_) => BUDGET,
        Message::FlowMod(FlowMod {
            command: FlowCommand::Modify | FlowCommand::Delete, ..
        })
        | Message::GroupMod(_)
        | Message::MeterMod(_)
        | Message::BundleControl(_) => BUDGET / 16,
        Message::BarrierRequest | Message::PacketOut(_) => 4,
        _ => 1,
    }
}
