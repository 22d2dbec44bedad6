//! A NIC for tests. Its ports are DPDK ring ports that also answer the real `rte_flow` calls. It
//! reads the patterns and actions that it is given as a driver would, and applies them to frames.

#![allow(unsafe_code)]

mod decode;
mod device;
mod graft;
mod headers;
mod model;
mod ops;
mod port_driver;

#[allow(missing_docs, nonstandard_style, dead_code, unnecessary_transmutes)]
#[allow(clippy::all, clippy::undocumented_unsafe_blocks)]
mod sys {
    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
}

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use dpdk::{Burst, Eal, EalOptions, Mempool, Port, PortOptions, Queues};

use self::device::Device;
pub use self::device::{Faults, Masks, Outcome, Traits};
pub use self::model::Model;
pub use self::port_driver::{LONGEST_PREPARED, Offers, PickyNic, Record};

/// DPDK has room for 32 ports, and each of a board's takes two.
const PORTS_AT_ONCE: usize = 8;
static PORTS_IN_USE: (Mutex<usize>, Condvar) = (Mutex::new(0), Condvar::new());

/// A NIC, whose ports are counted from 0. They share an embedded switch, of which the first is the proxy.
pub struct Board {
    shared: Arc<Shared>,
    pool: Mempool,
    /// The far end of each port's cable.
    wires: Vec<Mutex<Queues>>,
}

struct Shared {
    device: Mutex<Device>,
    resumed: Condvar,
}

impl Shared {
    fn device(&self) -> MutexGuard<'_, Device> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Board {
    /// A board, and its ports, which are not started. It waits until DPDK has room for them.
    pub fn new(traits: Traits, ports: usize) -> (Board, Vec<Port>) {
        Self::build(Model::Plain, traits, ports)
    }

    /// The same with the name, traits and habits of a real driver.
    pub fn of_model(model: Model, ports: usize) -> (Board, Vec<Port>) {
        Self::build(model, model.traits(), ports)
    }

    fn build(model: Model, traits: Traits, ports: usize) -> (Board, Vec<Port>) {
        Eal::init(&EalOptions::default()).expect("DPDK starts");
        let in_use = PORTS_IN_USE.0.lock().unwrap();
        *PORTS_IN_USE.1.wait_while(in_use, |used| *used + ports > PORTS_AT_ONCE).unwrap() += ports;

        let pool = Mempool::new(4095).expect("a pool");
        let (near, far): (Vec<_>, Vec<_>) =
            (0..ports).map(|_| Port::pair().expect("a pair")).unzip();
        let ids: Vec<u16> = near.iter().filter_map(Port::id).collect();
        let device = Mutex::new(Device::new(model, traits, ids.clone()));
        let shared = Arc::new(Shared { device, resumed: Condvar::new() });
        for id in ids {
            ops::adopt(id, &shared);
            if let Some(name) = model.driver_name() {
                graft::rename_driver(id, name);
            }
        }
        let start = |mut port: Port| port.start(PortOptions::default(), &pool).expect("it starts");
        let wires = far.into_iter().map(start).map(Mutex::new).collect();
        (Board { shared, pool, wires }, near)
    }

    /// The pool that its frames are in.
    pub fn pool(&self) -> &Mempool {
        &self.pool
    }

    /// Sets what goes wrong from now on.
    pub fn set_faults(&self, faults: Faults) {
        self.shared.device().faults = faults;
        self.shared.resumed.notify_all();
    }

    /// How many driver calls have failed on purpose.
    pub fn failures(&self) -> u64 {
        self.shared.device().failures
    }

    /// Lets the driver hear what the device has counted so far. It reports nothing newer.
    pub fn fetch_counters(&self) {
        self.shared.device().fetch_counters();
    }

    /// A port's flows in testpmd's words, the oldest first, each with a number that no other has had.
    pub fn flows(&self, port: usize) -> Vec<(usize, String)> {
        self.shared.device().describe(port)
    }

    /// How many counters exist.
    pub fn counters(&self) -> usize {
        self.shared.device().counters.len()
    }

    /// What its flows do with a frame that arrives on a port.
    pub fn classify(&self, port: usize, frame: Vec<u8>) -> Outcome {
        self.shared.device().classify(port, frame)
    }

    /// Has a frame arrive on a port, and puts it in the receive queue unless a flow switches it.
    pub fn receive(&self, port: usize, frame: Vec<u8>) -> Outcome {
        let outcome = self.classify(port, frame);
        if let Outcome::Delivered(frame, mark) = &outcome {
            let mut mbuf = self.pool.alloc_from(frame).expect("an mbuf");
            mark.iter().for_each(|&mark| mbuf.set_mark(mark));
            let sent =
                self.wires[port].lock().unwrap().tx[0].transmit(&mut Burst::from_iter([mbuf]));
            assert_eq!(sent, 1, "the receive queue is full");
        }
        outcome
    }

    /// Takes the frames that lcores have transmitted on a port.
    pub fn transmitted(&self, port: usize) -> Vec<Vec<u8>> {
        let (mut wire, mut burst, mut frames) =
            (self.wires[port].lock().unwrap(), Burst::new(), Vec::new());
        while wire.rx[0].receive(&mut burst) > 0 {
            frames.extend(burst.drain(..).map(|frame| frame.to_vec()));
        }
        frames
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        self.set_faults(Faults::default());
        *PORTS_IN_USE.0.lock().unwrap() -= self.wires.drain(..).count();
        PORTS_IN_USE.1.notify_all();
    }
}
