//! The `flowtier` binary from outside, with the controllers and tools that people use it with.

mod cli;
mod demo;
mod devices;
mod experiments;
mod explain;
mod faucet;
mod faults;
mod floods;
mod interfaces;
mod learning;
mod log;
mod mininet;
mod offload;
mod operations;
mod ports;
mod ryu;
mod support;
