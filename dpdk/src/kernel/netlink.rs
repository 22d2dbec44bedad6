//! One thread that hears from the kernel whenever an interface changes, and tells the ports.
//!
//! The messages are not read for their contents. Some are lost when many come at once, so each
//! follower asks for its own interface's state instead, which is never out of date.

use std::fmt::Debug;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// Followers are also told this often, for a port that was opened in another network namespace.
const QUIET_MS: i32 = 1000;

static WATCH: Mutex<Watch> = Mutex::new(Watch { followers: Vec::new(), has_thread: false });

struct Watch {
    followers: Vec<Arc<dyn Follower>>,
    has_thread: bool,
}

/// Something that depends on the state of an interface.
pub(crate) trait Follower: Debug + Send + Sync {
    /// Catches up with the kernel.
    fn refresh(&self);
}

/// Has a follower refreshed until this is dropped. By then the thread has let go of the follower.
#[derive(Debug)]
pub(crate) struct Subscription(Arc<dyn Follower>);

impl Subscription {
    pub fn new(follower: Arc<dyn Follower>) -> io::Result<Self> {
        let mut watch = watch();
        if !watch.has_thread {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind(&SocketAddr::new(0, libc::RTMGRP_LINK as u32))?;
            std::thread::Builder::new().name("netlink".into()).spawn(move || listen(&socket))?;
            watch.has_thread = true;
        }
        // The interface may have changed since the follower first looked.
        follower.refresh();
        watch.followers.push(follower.clone());
        Ok(Self(follower))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        watch().followers.retain(|follower| !Arc::ptr_eq(follower, &self.0));
    }
}

fn listen(socket: &Socket) {
    loop {
        let mut wait = libc::pollfd { fd: socket.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: the call is given one valid entry.
        unsafe { libc::poll(&mut wait, 1, QUIET_MS) };
        // The kernel drops the part of a message that does not fit.
        while socket.recv(&mut &mut [0; 16][..], libc::MSG_DONTWAIT).is_ok() {}
        watch().followers.iter().for_each(|follower| follower.refresh());
    }
}

fn watch() -> MutexGuard<'static, Watch> {
    WATCH.lock().unwrap_or_else(PoisonError::into_inner)
}
