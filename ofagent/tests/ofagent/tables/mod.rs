//! The tables, driven without a connection, over a datapath in virtual time.

#[macro_use]
mod back_ends;

mod bundles;
mod bypass;
mod caching;
mod capacity;
mod checks;
mod cuts;
mod failures;
mod flows;
mod groups;
mod limits;
mod linear_scan;
mod meters;
mod migrations;
mod offload;
mod own_actions;
mod pipelines;
mod placing;
mod ports;
mod reload;
mod rig;
mod timeouts;
mod two_tiers;
mod upcalls;
