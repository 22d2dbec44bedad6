//! Keeping the Linux capabilities that drivers need through a change of user.
//!
//! Capabilities belong to a thread, and only that thread can change them. Drivers are called on
//! threads that we started and on DPDK's own, so each thread is made to do it in a signal handler,
//! which is also how the C library carries out `setuid`. Threads that start later inherit them.

use std::collections::BTreeSet;
use std::ffi::{c_int, c_ulong};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicU32};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{fmt, fs, io, mem, ptr, thread};

use crate::{Error, Result};

/// How long a thread may take to handle the signal.
const PATIENCE: Duration = Duration::from_secs(30);
/// `_LINUX_CAPABILITY_VERSION_3`, in which each set is two words.
const CAPABILITY_VERSION: u32 = 0x2008_0522;

/// The capabilities that are being kept, one bit for each.
static KEPT: AtomicU32 = AtomicU32::new(0);
/// The thread that has handled the signal last, or its negative if it has failed.
static ANSWER: AtomicI32 = AtomicI32::new(0);

/// A capability that some driver needs. Its value is the kernel's number for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capability {
    /// To make a tap, or to set the link or MTU of an mlx5 port.
    NetAdmin = 12,
    /// To open a packet socket, or to make mlx5's queues and flows.
    NetRaw = 13,
    /// To map memory for a NIC beyond the memlock limit.
    IpcLock = 14,
    /// To make mlx5 flows outside group 0.
    SysRawIo = 17,
    /// To read physical addresses, for a NIC that is bound to a uio driver.
    SysAdmin = 21,
}

impl fmt::Display for Capability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NetAdmin => "CAP_NET_ADMIN",
            Self::NetRaw => "CAP_NET_RAW",
            Self::IpcLock => "CAP_IPC_LOCK",
            Self::SysRawIo => "CAP_SYS_RAWIO",
            Self::SysAdmin => "CAP_SYS_ADMIN",
        })
    }
}

/// Calls `give_up_root`, after which every thread has those of `kept` that it had, and no other
/// capability. After an error some threads may have more, so the process should exit.
pub fn keep_through<T>(kept: &[Capability], give_up_root: impl FnOnce() -> T) -> Result<T> {
    static ONE_CALLER: Mutex<()> = Mutex::new(());
    if kept.is_empty() {
        return Ok(give_up_root());
    }
    let _only_caller = ONE_CALLER.lock().unwrap_or_else(PoisonError::into_inner);
    let failure = |error| Error::new("keep the capabilities that NICs need", error);
    KEPT.store(kept.iter().fold(0, |bits, &capability| bits | 1 << capability as u32), SeqCst);
    on_every_thread(hold_all).map_err(failure)?;
    let outcome = give_up_root();
    on_every_thread(drop_the_rest).map_err(failure)?;
    Ok(outcome)
}

/// Has the calling thread's capabilities survive a change of user.
extern "C" fn hold_all(_signal: c_int) {
    // SAFETY: these calls take numbers only.
    answer(|| unsafe {
        let bits = libc::prctl(libc::PR_GET_SECUREBITS) | libc::SECBIT_NO_SETUID_FIXUP;
        // The first leaves no moment in which a driver is denied, but needs CAP_SETPCAP.
        libc::prctl(libc::PR_SET_SECUREBITS, bits as c_ulong) == 0
            || libc::prctl(libc::PR_SET_KEEPCAPS, 1 as c_ulong) == 0
    });
}

/// Leaves the calling thread only the kept capabilities, none of which a program that it runs gets.
extern "C" fn drop_the_rest(_signal: c_int) {
    #[derive(Clone, Copy, Default)]
    #[repr(C)]
    struct Sets {
        effective: u32,
        permitted: u32,
        inheritable: u32,
    }
    let this_thread = 0;
    let mut header = [CAPABILITY_VERSION, this_thread];
    let mut held = [Sets::default(); 2];
    // SAFETY: the header and the two words of each set are as this version of the calls has them.
    answer(|| unsafe {
        let is_read = libc::syscall(libc::SYS_capget, header.as_mut_ptr(), held.as_mut_ptr()) == 0;
        let kept = held[0].permitted & KEPT.load(SeqCst);
        let wanted = [Sets { effective: kept, permitted: kept, inheritable: 0 }, Sets::default()];
        libc::syscall(libc::SYS_capset, header.as_mut_ptr(), wanted.as_ptr()) == 0 && is_read
    });
}

/// Does a handler's work, and reports whether that succeeded.
fn answer(work: impl FnOnce() -> bool) {
    // SAFETY: errno is this thread's own. The interrupted code may be about to read it.
    unsafe {
        let errno = *libc::__errno_location();
        ANSWER.store(if work() { libc::gettid() } else { -libc::gettid() }, SeqCst);
        *libc::__errno_location() = errno;
    }
}

fn on_every_thread(handler: extern "C" fn(c_int)) -> io::Result<()> {
    // SAFETY: all zeros is an action with no mask, and the handlers make only system calls.
    let status = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(libc::SIGRTMAX(), &action, ptr::null_mut())
    };
    if status != 0 {
        return Err(io::Error::last_os_error());
    }
    // A thread may start another before its own turn, so look again until none is new.
    let mut done = BTreeSet::new();
    loop {
        let new = &threads()? - &done;
        if new.is_empty() {
            return Ok(());
        }
        new.iter().try_for_each(|&thread| interrupt(thread))?;
        done.extend(new);
    }
}

fn threads() -> io::Result<BTreeSet<libc::pid_t>> {
    let mut threads = BTreeSet::new();
    for entry in fs::read_dir("/proc/self/task")? {
        threads.extend(entry?.file_name().to_string_lossy().parse::<libc::pid_t>());
    }
    // SAFETY: gettid has no preconditions.
    if !threads.contains(&unsafe { libc::gettid() }) {
        return Err(io::Error::other("/proc belongs to another PID namespace"));
    }
    Ok(threads)
}

/// Has a thread run the handler, and waits until it has done so or has ended.
fn interrupt(thread: libc::pid_t) -> io::Result<()> {
    // SAFETY: the signal goes to a thread of this process, and has a handler. Signal 0 only asks
    // whether the thread exists.
    let send = |signal: c_int| unsafe { libc::tgkill(libc::getpid(), thread, signal) } == 0;
    ANSWER.store(0, SeqCst);
    send(libc::SIGRTMAX());
    let start = Instant::now();
    loop {
        match ANSWER.load(SeqCst) {
            answer if answer == thread => return Ok(()),
            answer if answer == -thread => return Err(io::ErrorKind::PermissionDenied.into()),
            _ if !send(0) => return Ok(()),
            _ if start.elapsed() > PATIENCE => return Err(io::ErrorKind::TimedOut.into()),
            _ => thread::sleep(Duration::from_micros(100)),
        }
    }
}
