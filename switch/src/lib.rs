//! A running switch: ports, lcores and the agent, put together.
//!
//! Open the ports, size a pool with [`Config::mbufs`], and [`Switch::start`]. An [`Observer`]
//! reports on the switch while it runs, an [`Operator`] changes it, and [`Switch::stop`] gives the final report.

#![forbid(unsafe_code)]

mod capture;
mod config;
mod error;
pub mod explain;
mod files;
mod history;
mod lcores;
mod observer;
mod operator;
mod pools;
mod ports;
mod running;
mod shared_port;
mod supervisor;

pub use capture::{Capture, CaptureRequest};
pub use config::{Config, PortSpec};
pub use datapath::Idle;
pub use error::Error;
pub use files::RuleFiles;
pub use observer::Observer;
pub use operator::Operator;
pub use running::Switch;
