//! The file that a Unix socket leaves behind when its server is killed.

use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::{fs, io};

/// Makes `path` free for a new Unix socket. It removes a socket that no program has open, and fails
/// on a live socket and on any other file.
pub fn remove_stale_socket(path: &Path) -> io::Result<()> {
    let file = match fs::symlink_metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        outcome => outcome?,
    };
    if !file.file_type().is_socket() {
        let cause = "a file that is not a socket is there; choose another path";
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, cause));
    }
    // A live stream server never hears of this attempt: the kernel answers that the types differ.
    match UnixDatagram::unbound()?.connect(path) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(error),
        _ => Err(io::Error::new(io::ErrorKind::AddrInUse, "the socket is already in use")),
    }
}
