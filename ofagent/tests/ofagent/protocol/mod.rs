//! The protocol over a hand-driven datapath, in virtual time.

/// The contents of `value`, which must be of this variant.
macro_rules! unwrap {
    ($value:expr, $variant:path) => {
        match $value {
            $variant(contents) => contents,
            other => panic!("expected {}, got {other:?}", stringify!($variant)),
        }
    };
}

mod bundles;
mod capacity;
mod errors;
mod fail_modes;
mod flows;
mod habits;
mod liveness;
mod multipart;
mod packets;
mod ports;
mod rig;
mod roles;
mod slow_nic;
mod slow_peers;
mod slow_tcam;
