//! The kernel interface behind a port, for the kinds of port that have one.

use std::ffi::c_int;
use std::io;
use std::sync::Arc;

use crate::kernel::{Interface, Socket, Subscription, Tap};
use crate::{Error, Result};

pub(super) const NEEDS_ROOT: &str = "kernel interfaces need root";

/// How a port stands to its interface.
#[derive(Debug)]
pub(super) enum Backing {
    /// Our packet sockets serve the interface, and move to any other that takes its name.
    Sockets { socket: Arc<Socket>, _follows: Subscription },
    /// A driver is bound to the interface that had the name when the driver was probed.
    Bound { interface: Arc<Interface>, index: Option<c_int>, _follows: Subscription },
    /// The driver has made a tap. `namesake` is whichever interface has the tap's first name now.
    Tap { tap: Tap, namesake: Arc<Interface>, _follows: Subscription },
}

impl Backing {
    pub fn sockets(action: &str, name: &str) -> Result<Self> {
        let open = || {
            let socket = Arc::new(Socket::open(name)?);
            Ok(Self::Sockets { _follows: Subscription::new(socket.clone())?, socket })
        };
        open().map_err(|error| explain(action, error))
    }

    /// For a driver that is about to be probed.
    pub fn bound(action: &str, name: &str) -> Result<Self> {
        let open = || {
            let interface = Arc::new(Interface::existing(name)?);
            let index = interface.index();
            Ok(Self::Bound { index, _follows: Subscription::new(interface.clone())?, interface })
        };
        open().map_err(|error| explain(action, error))
    }

    /// For a driver that has just been probed.
    pub fn tap(name: &str) -> Option<Self> {
        let namesake = Arc::new(Interface::named(name).ok()?);
        let _follows = Subscription::new(namesake.clone()).ok()?;
        Some(Self::Tap { tap: Tap::find(name)?, namesake, _follows })
    }

    /// The interface whose link, address and MTU are the port's. A tap is its host's end instead.
    pub fn interface(&self) -> Option<&Arc<Interface>> {
        match self {
            Self::Sockets { socket, .. } => Some(&socket.interface),
            Self::Bound { interface, .. } => Some(interface),
            Self::Tap { .. } => None,
        }
    }

    /// Whether the driver has lost its interface, and another has the name.
    pub fn is_replaced(&self) -> bool {
        match self {
            Self::Sockets { .. } => false,
            Self::Bound { interface, index, .. } => {
                interface.index().is_some_and(|now| Some(now) != *index)
            }
            Self::Tap { tap, namesake, .. } => tap.is_deleted() && namesake.index().is_some(),
        }
    }
}

fn explain(action: &str, error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(libc::ENODEV) => {
            Error::new(action, "no interface has that name; `ip link` lists them")
        }
        Some(libc::EPERM) => Error::new(action, error).advise(NEEDS_ROOT),
        _ => Error::new(action, error),
    }
}
