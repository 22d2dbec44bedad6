//! A change of user is for good, so this test has a process to itself.

#![allow(unsafe_code)]

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, thread};

use dpdk::capabilities::{Capability, keep_through};

const NOBODY: libc::uid_t = 65534;

/// Each value that some thread has on this line of its status.
fn of_all_threads(label: &str) -> BTreeSet<String> {
    let threads = fs::read_dir("/proc/self/task").unwrap().flatten();
    let statuses = threads.flat_map(|thread| fs::read_to_string(thread.path().join("status")));
    let value = |status: String| {
        let value = status.lines().find_map(|line| line.strip_prefix(label))?;
        Some(value.trim().to_owned())
    };
    statuses.filter_map(value).collect()
}

#[test]
fn threads_of_any_age_keep_the_named_capabilities_and_no_others() {
    static IS_OVER: AtomicBool = AtomicBool::new(false);
    // SAFETY: geteuid has no preconditions.
    if unsafe { libc::geteuid() } != 0 {
        return eprintln!("skipped: only root has capabilities to keep");
    }
    // A container's root may lack some.
    let held = u64::from_str_radix(of_all_threads("CapPrm:").first().unwrap(), 16).unwrap();
    let expected = format!("{:016x}", held & (1 << 13 | 1 << 17));

    // Threads start before, during and after the change, and none ends.
    let idle = || loop {
        thread::park();
    };
    thread::spawn(idle);
    let parent = thread::spawn(move || {
        for _ in (0..200).take_while(|_| !IS_OVER.load(Relaxed)) {
            thread::spawn(idle);
            thread::sleep(Duration::from_micros(200));
        }
        thread::spawn(idle);
    });
    // SAFETY: setuid has no preconditions.
    let become_nobody = || unsafe { libc::setuid(NOBODY) };
    assert_eq!(keep_through(&[Capability::NetRaw, Capability::SysRawIo], become_nobody), Ok(0));
    IS_OVER.store(true, Relaxed);
    parent.join().unwrap();

    // The parent may still be listed as it exits, with the same values.
    assert_eq!(of_all_threads("Uid:"), [format!("{NOBODY}\t").repeat(4).trim().to_owned()].into());
    assert_eq!(of_all_threads("CapEff:"), [expected.clone()].into());
    assert_eq!(of_all_threads("CapPrm:"), [expected].into());
    // SAFETY: as above.
    assert_eq!(unsafe { libc::setuid(0) }, -1);
}
