//! The thread that calls the drivers. It carries out orders one at a time, in order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use dpdk::rte_flow::{Engine, Flow, Refusal, Spec};
use flow::Counts;

/// The first pause before a flow that would not go is tried again, and the longest.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(250));

/// Names a flow. Later flows have higher tickets.
pub(crate) type Ticket = u64;

pub(crate) enum Order {
    Create(Ticket, Engine, Box<Spec>),
    /// A flow's counter stays until it is released.
    Destroy(Ticket),
    Read(Vec<Ticket>),
    Release(Ticket),
    /// Lets go of a port's flows that would not be destroyed, and of its engine, which may have
    /// flows of its own to destroy.
    Abandon(Engine),
}

/// The answer to an order. Each has one.
pub(crate) enum News {
    Created(Ticket, Result<(), Refusal>),
    Destroyed(Ticket),
    /// Without the counters that could not be read.
    Read(Vec<(Ticket, Counts)>),
    Done,
}

pub(crate) struct Driver {
    orders: Option<Sender<Order>>,
    news: Receiver<News>,
    unanswered: usize,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Driver {
    pub fn start() -> std::io::Result<Self> {
        let ((orders, inbox), (outbox, news), stop) = (channel(), channel(), Arc::default());
        let clerk =
            Clerk { flows: BTreeMap::new(), stuck: VecDeque::new(), stop: Arc::clone(&stop) };
        let thread = thread::Builder::new().name("offload".into());
        let thread = Some(thread.spawn(move || clerk.run(&inbox, &outbox))?);
        Ok(Self { orders: Some(orders), news, unanswered: 0, stop, thread })
    }

    pub fn order(&mut self, order: Order) {
        let is_sent = self.orders.as_ref().is_some_and(|orders| orders.send(order).is_ok());
        self.unanswered += usize::from(is_sent);
    }

    pub fn next_news(&mut self) -> Option<News> {
        self.news.try_recv().ok().inspect(|_| self.unanswered -= 1)
    }

    pub fn is_idle(&self) -> bool {
        self.unanswered == 0
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.orders = None;
        self.thread.take().map(JoinHandle::join);
    }
}

struct Clerk {
    /// With the id of each one's port.
    flows: BTreeMap<Ticket, (u16, Flow)>,
    /// Marking flows that a driver has failed to destroy. They do no harm, and take up room.
    stuck: VecDeque<(u16, Flow)>,
    stop: Arc<AtomicBool>,
}

impl Clerk {
    fn run(mut self, orders: &Receiver<Order>, news: &Sender<News>) {
        while !self.stop.load(Relaxed) {
            match orders.recv_timeout(PAUSES.1) {
                Ok(order) => drop(news.send(self.carry_out(order))),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if let Some((port, mut flow)) = self.stuck.pop_front()
                && flow.destroy().is_err()
            {
                self.stuck.push_back((port, flow));
            }
        }
        // A flow was made after those above it, and must go before them.
        while self.flows.pop_last().is_some() {}
    }

    fn carry_out(&mut self, order: Order) -> News {
        match order {
            Order::Create(ticket, engine, spec) => {
                let keep = |flow| drop(self.flows.insert(ticket, (engine.id(), flow)));
                News::Created(ticket, engine.create(&spec).map(keep))
            }
            Order::Destroy(ticket) => {
                match self.flows.remove(&ticket) {
                    Some((port, mut flow)) if flow.is_counted() => {
                        self.insist(&mut flow);
                        self.flows.insert(ticket, (port, flow));
                    }
                    Some((port, mut flow)) => {
                        self.stuck.extend(flow.destroy().is_err().then_some((port, flow)));
                    }
                    None => {}
                }
                News::Destroyed(ticket)
            }
            Order::Read(tickets) => {
                let read = |ticket| Some((ticket, self.flows.get(&ticket)?.1.counts().ok()?));
                News::Read(tickets.into_iter().filter_map(read).collect())
            }
            Order::Release(ticket) => {
                self.flows.remove(&ticket);
                News::Done
            }
            Order::Abandon(engine) => {
                self.stuck.retain(|&(port, _)| port != engine.id());
                News::Done
            }
        }
    }

    /// Later orders count on a switching flow being gone, so none is carried out until it is.
    fn insist(&self, flow: &mut Flow) {
        let mut pause = PAUSES.0;
        while let Err(refusal) = flow.destroy()
            && !self.stop.load(Relaxed)
        {
            if pause < PAUSES.1 && 2 * pause >= PAUSES.1 {
                tracing::error!(
                    "a NIC keeps a flow that it was told to destroy, and barriers wait until it \
                     obeys: {refusal}; restart the switch if that lasts"
                );
            }
            thread::sleep(pause);
            pause = PAUSES.1.min(2 * pause);
        }
    }
}
