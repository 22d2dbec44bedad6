//! Safe owners of DPDK's objects.
//!
//! Start the [`Eal`], make a [`Mempool`], [open](Port::open) a [`Device`] and [start](Port::start)
//! it. That yields [`RxQueue`]s and [`TxQueue`]s, to be moved to the threads that
//! [`spawn_lcore`] starts. They pass [`Burst`]s of [`Mbuf`]s, with one call into C for each burst.

#![allow(unsafe_code)]

pub mod capabilities;
pub mod cpu;
mod device;
mod eal;
mod error;
mod kernel;
mod lcore;
mod log;
mod mbuf;
mod mempool;
mod pcap;
mod port;
pub mod rte_flow;
mod tsc;

pub use device::Device;
pub use eal::{Eal, EalOptions};
pub use error::{Error, Result};
pub use lcore::{Registration, become_lcore, spawn_lcore};
pub use mbuf::{Burst, Mbuf, claim_burst, free_burst};
pub use mempool::{Mempool, SEGMENT_SIZE};
pub use port::{Link, NicClock, Port, PortOptions, PortStats, Queues, Refusal, RxQueue, TxQueue};
pub use tsc::Tsc;
