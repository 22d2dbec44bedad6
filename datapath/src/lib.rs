//! The lcore loop and the pipeline.
//!
//! [`new`] makes one [`Control`], through which the agent changes the tables, and one [`Worker`]
//! for each lcore. A worker takes its packets and its time from a [`Wire`], so the same code runs
//! on DPDK queues, in an [`Lcore`], and, through [`Manual`], on vectors in virtual time.
//!
//! A worker never waits: it takes no lock, allocates nothing and makes no system call.

#![forbid(unsafe_code)]

mod bypass;
mod capture;
mod config;
mod control;
mod counters;
mod drops;
mod egress;
mod frame_ring;
mod group;
mod injection;
mod latency;
mod lcore;
mod learning;
mod manual;
mod marks;
mod meter;
mod monitor;
mod pace;
mod patchbay;
mod pipeline;
mod program;
mod programs;
mod sampler;
mod server;
mod state;
mod tcam;
mod trace;
mod tuner;
mod upcall;
mod worker;

pub use capture::{Capture, Captured, Direction};
pub use config::{BitRate, Config, PortConfig, QueueConfig, SPARE_PORTS};
pub use control::{Control, Full, MAX_CUTS, Passage};
pub use drops::DropReason;
pub use egress::QUEUE_LEN;
pub use group::{GroupCounts, MAX_GROUP_DEPTH};
pub use injection::Injection;
pub use latency::Path;
pub use lcore::{Idle, Lcore};
pub use manual::{Manual, Marked, Sent};
pub use meter::MeterCounts;
pub use monitor::{Monitor, PortCounts, QueueCounts, TableCounts, Totals};
pub use patchbay::{Patchbay, Unanswered};
pub use pipeline::{HOLD_LEN, MAX_COPIES};
pub use server::SoftwareModel;
pub use state::{PortState, Settings};
pub use trace::{Trace, Visit};
pub use upcall::{Cause, Upcall};
pub use worker::{Burst, Wire, Worker, new};
