//! The devices that `--vdev` has the EAL probe. Their files get the same care as a port's.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::files;
use super::socket_file::SocketFile;
use crate::device::name_of;
use crate::{Device, Error, Result};

/// The sockets of such devices, by device name, until a port takes them over.
static SOCKETS: Mutex<BTreeMap<String, Arc<SocketFile>>> = Mutex::new(BTreeMap::new());

/// Protects the files of each `--vdev` among the EAL's `arguments`, which get the paths to use.
pub(crate) fn prepare(arguments: &mut [String]) -> Result<()> {
    let mut follows_option = false;
    for argument in arguments {
        if follows_option {
            *argument = prepare_device(argument)?;
        } else if let Some(devargs) = argument.strip_prefix("--vdev=") {
            *argument = format!("--vdev={}", prepare_device(devargs)?);
        }
        follows_option = argument == "--vdev";
    }
    Ok(())
}

/// The socket of the device called `name`, if the EAL has probed that.
pub(super) fn take_socket(name: &str) -> Option<Arc<SocketFile>> {
    sockets().remove(name)
}

fn prepare_device(devargs: &str) -> Result<String> {
    let devargs = devargs.strip_prefix("vdev:").unwrap_or(devargs);
    let name = name_of(devargs);
    // The drivers still answer to their old names, such as eth_vhost.
    let modern = devargs.strip_prefix("eth_").map_or(devargs.into(), |rest| format!("net_{rest}"));
    if !modern.starts_with("net_") && !modern.starts_with("virtio_user") {
        return Ok(devargs.into());
    }
    let device: Device = modern.parse()?;
    let refuse = |cause| Error::new(format!("open device {devargs}"), cause);
    files::protect(&device).map_err(refuse)?;
    let Some((prepared, socket)) = files::claim_socket(&device).map_err(refuse)? else {
        return Ok(devargs.into());
    };
    sockets().insert(name.into(), socket);
    Ok(format!("{name}{}", &prepared[name_of(&prepared).len()..]))
}

fn sockets() -> MutexGuard<'static, BTreeMap<String, Arc<SocketFile>>> {
    SOCKETS.lock().unwrap_or_else(PoisonError::into_inner)
}
