//! What must be checked or moved aside before a driver opens the files that a device names.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::socket_file::SocketFile;
use crate::device::{Driver, VHOST_DEVICES};
use crate::{Device, Error, pcap};

/// A pcap file of this length has no packet.
const PCAP_HEADER: u64 = 24;

/// Makes sure that opening `device` loses no data, or says why it would.
pub(super) fn protect(device: &Device) -> Result<(), String> {
    if let Some(cause) = device.overwrites(device.read_files()) {
        return Err(cause);
    }
    for path in device.arguments("path").filter(|_| device.driver() == Driver::VirtioUser) {
        check_virtio_peer(path).map_err(|error| format!("{path}: {error}"))?;
    }
    // To libpcap, a dash is the standard output.
    for path in device.written_files().filter(|&path| path != "-") {
        keep_earlier_capture(path).map_err(|error| format!("{path}: {error}"))?;
    }
    Ok(())
}

/// Claims the socket that the device's driver would unlink, if any. Also returns the device's text
/// with the path that the driver is to use.
pub(super) fn claim_socket(device: &Device) -> Result<Option<(String, Arc<SocketFile>)>, String> {
    let Some(socket) = device.socket() else { return Ok(None) };
    let file = SocketFile::claim(socket, device.driver() == Driver::Memif);
    let file = file.map_err(|error| format!("{}: {error}", socket.path))?;
    Ok(Some((device.with_argument(socket.key, &file.path().to_string_lossy()), file)))
}

impl Device {
    /// Fails if the names of this device and `other` show that they cannot be ports of one switch.
    pub fn check_beside(&self, other: &Device) -> crate::Result<()> {
        let shared_interface =
            self.used_interface().filter(|&own| other.used_interface() == Some(own));
        let cause = shared_interface
            .map(|name| format!("the interface {name} can be only one port"))
            .or_else(|| self.overwrites(other.read_files().chain(other.written_files())))
            .or_else(|| other.overwrites(self.read_files()));
        cause.map_or(Ok(()), |cause| Err(Error::new(format!("use {self} beside {other}"), cause)))
    }

    /// Says which of the `used` files this device would write, if any.
    fn overwrites<'a>(&self, mut used: impl Iterator<Item = &'a str>) -> Option<String> {
        let path = used.find(|used| self.written_files().any(|own| is_same_file(own, used)))?;
        Some(format!("tx_pcap would overwrite {path}, which is in use; give it a file of its own"))
    }
}

/// Whether two paths lead to one regular file, or will once it is made.
fn is_same_file(a: &str, b: &str) -> bool {
    match (fs::metadata(a), fs::metadata(b)) {
        (Ok(a), Ok(b)) => a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()),
        (Err(_), Err(_)) => a != "-" && Path::new(a) == Path::new(b),
        _ => false,
    }
}

/// The driver takes any miscellaneous device for vhost-net, and opening /dev/watchdog arms it.
fn check_virtio_peer(path: &str) -> io::Result<()> {
    let is_device = fs::metadata(path).is_ok_and(|file| file.file_type().is_char_device());
    if is_device && !fs::canonicalize(path)?.to_string_lossy().starts_with(VHOST_DEVICES) {
        return Err(io::Error::other("it is neither a socket nor a vhost device"));
    }
    Ok(())
}

/// The pcap driver truncates the file that it writes. An earlier capture is renamed first, and any
/// other data stops the port.
fn keep_earlier_capture(path: &str) -> io::Result<()> {
    let Ok(file) = fs::metadata(path) else { return Ok(()) };
    let holds_data = file.file_type().is_block_device() || (file.is_file() && file.len() > 0);
    if !holds_data {
        return Ok(());
    }
    if !file.is_file() || !pcap::is_capture(path)? {
        return Err(io::Error::other("it is not a capture, and tx_pcap would overwrite it"));
    }
    if file.len() > PCAP_HEADER {
        // The file itself moves, so that a symbolic link goes on leading to the newest capture.
        let earlier = fs::canonicalize(path)?;
        let backup = backup_name(&earlier);
        fs::rename(&earlier, &backup)?;
        tracing::info!("the earlier capture {path} is now {}", backup.display());
    }
    Ok(())
}

/// The first free one of `PATH.~1~`, `PATH.~2~` and so on, as `cp --backup=numbered` names them.
fn backup_name(path: &Path) -> PathBuf {
    let mut number = 1;
    loop {
        let mut name = path.as_os_str().to_owned();
        name.push(format!(".~{number}~"));
        if fs::symlink_metadata(&name).is_err() {
            return name.into();
        }
        number += 1;
    }
}
