//! The OpenFlow agent: connections and table semantics.
//!
//! - [`tables::Tables`] holds the flow, group and meter tables, and is the datapath's one writer.
//! - [`Protocol`] speaks OpenFlow 1.3 about them. It is handed bytes and the time, so it also runs
//!   in virtual time.
//! - [`Agent`] gives a protocol a thread, sockets and a clock, and answers echoes while it is busy.

#![forbid(unsafe_code)]

mod agent;
mod config;
mod deprecated;
mod endpoint;
mod limits;
mod net;
mod ports;
mod protocol;
mod snapshot;
pub mod tables;

pub use agent::{Agent, Handle, StartError, Stopped};
pub use config::{Config, FailMode, FailModeError, Timing, TlsFiles};
pub use endpoint::{Controller, DEFAULT_PORT, EndpointError, Listen};
pub use net::TlsError;
pub use ports::{DriverErrors, Link, Ports, VirtualPorts};
pub use protocol::{ConnectionId, Protocol};
pub use snapshot::{ConnectionInfo, Origin, PacketInCounts, Snapshot};
