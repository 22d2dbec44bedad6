//! The safe owners against the real DPDK and its virtual devices.

mod af_packet;
mod files;
mod interfaces;
mod memory;
mod namespace;
mod support;
mod tap;
mod threads;
mod virtual_devices;
