//! Giving up root.

use std::ffi::CString;
use std::path::Path;

use anyhow::{Context, Result};
use dpdk::Eal;
use dpdk::capabilities::{self, Capability};
use nix::sys::resource::{RLIM_INFINITY, Resource, setrlimit};
use nix::unistd;

use super::Args;
use crate::doctor;

pub struct User(unistd::User);

impl User {
    pub fn find(name: &str) -> Result<Self> {
        let user = unistd::User::from_name(name).ok().flatten();
        user.map(Self).with_context(|| {
            format!("--user {name}: there is no such user; add one with `useradd --system {name}`")
        })
    }

    pub fn give(&self, folder: &Path) -> Result<()> {
        unistd::chown(folder, Some(self.0.uid), Some(self.0.gid))
            .with_context(|| format!("cannot give {} to {}", folder.display(), self.0.name))
    }

    /// Every thread becomes the user, for good. It loses every capability but those that the NICs of
    /// this run need.
    pub fn assume(&self, args: &Args) -> Result<()> {
        let unistd::User { name, uid, gid, .. } = &self.0;
        let mut kept = Vec::new();
        if unistd::geteuid() != *uid {
            kept = provide_for_nics(args);
            let c_name = CString::new(name.as_str())?;
            let change_user = || {
                unistd::initgroups(&c_name, *gid)?;
                unistd::setgid(*gid)?;
                unistd::setuid(*uid)
            };
            capabilities::keep_through(&kept, change_user)?
                .with_context(|| format!("--user {name} needs a start as root"))?;
        }
        let kept: Vec<_> = kept.iter().map(Capability::to_string).collect();
        let for_nics = (!kept.is_empty()).then(|| kept.join(","));
        tracing::info!(user = name, for_nics, "root is given up");
        Ok(())
    }
}

/// Lifts the memlock limit for NICs, and returns the capabilities that they go on needing.
fn provide_for_nics(args: &Args) -> Vec<Capability> {
    let mut needed = Vec::new();
    if !Eal::get().is_some_and(Eal::has_pci) {
        return needed;
    }
    // All memory that DPDK takes from now on is locked for the NICs too, as a later port's is. A
    // container's root may be unable to lift the limit, and still be exempt from it.
    if setrlimit(Resource::RLIMIT_MEMLOCK, RLIM_INFINITY, RLIM_INFINITY).is_err() {
        needed.push(Capability::IpcLock);
    }
    if may_use_mellanox(args) {
        needed.extend(doctor::MELLANOX_NEEDS.map(|(capability, _)| capability));
    }
    needed
}

fn may_use_mellanox(args: &Args) -> bool {
    // The admin server adds ports, and EAL arguments can put a NIC under a bond or a fail-safe port.
    let may_use_any_nic = args.admin.is_some() || !args.eal.is_empty();
    let is_named = |nic: &str| args.devices().any(|device| device.pci_address() == Some(nic));
    doctor::mellanox_nics().iter().any(|nic| may_use_any_nic || is_named(nic))
}
