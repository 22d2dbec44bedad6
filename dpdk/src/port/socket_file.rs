//! Keeps the drivers that serve a Unix socket from removing any other file.
//!
//! They unlink the socket's path when they close, whatever is there by then and wherever its
//! directories lead by then. So a driver never learns the real path. It gets `/proc/self/fd/N/NAME`,
//! where `N` is the directory, held open. Before the driver closes, `N` is made to lead nowhere, and
//! the socket is removed here, if it is still the one that the driver made.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use crate::device::SocketArgument;

/// The most that `sockaddr_un` holds. vhost would cut a longer path short without a word.
const LONGEST_PATH: usize = 107;

/// The sockets of this process's ports.
static CLAIMED: Mutex<Vec<Weak<SocketFile>>> = Mutex::new(Vec::new());

/// The device and the inode of a file.
type FileId = (u64, u64);

/// The place of one socket.
#[derive(Debug)]
pub(crate) struct SocketFile {
    directory: File,
    directory_id: FileId,
    /// The path by way of `directory`.
    path: PathBuf,
    is_server: bool,
    /// memif ports with different ids may share a socket.
    is_shareable: bool,
    /// The socket that the driver has made.
    bound: OnceLock<FileId>,
}

impl SocketFile {
    /// Claims a socket's place. A server's is cleared of a stale socket, and must hold nothing else.
    pub fn claim(socket: SocketArgument, is_shareable: bool) -> io::Result<Arc<Self>> {
        let new = Self::locate(socket, is_shareable)?;
        let mut claimed = CLAIMED.lock().unwrap_or_else(PoisonError::into_inner);
        claimed.retain(|other| other.strong_count() > 0);
        let is_rival = |other: &Arc<Self>| {
            other.is_server == new.is_server
                && other.directory_id == new.directory_id
                && other.path.file_name() == new.path.file_name()
        };
        match claimed.iter().filter_map(Weak::upgrade).find(is_rival) {
            Some(other) if other.is_shareable && is_shareable => Ok(other),
            Some(_) => Err(io::Error::other("another port has that socket")),
            None => {
                new.make_way()?;
                let new = Arc::new(new);
                claimed.push(Arc::downgrade(&new));
                Ok(new)
            }
        }
    }

    fn locate(socket: SocketArgument, is_shareable: bool) -> io::Result<Self> {
        let (directory, name) = match socket.path.rfind('/') {
            Some(slash) => socket.path.split_at(slash + 1),
            None => (".", socket.path),
        };
        let flags = libc::O_PATH | libc::O_DIRECTORY;
        let directory = File::options().read(true).custom_flags(flags).open(directory)?;
        let path = format!("/proc/self/fd/{}/{name}", directory.as_raw_fd());
        if path.len() > LONGEST_PATH {
            return Err(io::Error::other("the name is too long for a socket"));
        }
        Ok(Self {
            directory_id: id_of(&directory.metadata()?),
            directory,
            path: path.into(),
            is_server: socket.is_server,
            is_shareable,
            bound: OnceLock::new(),
        })
    }

    /// The path to give the driver.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Clears the place for a server that is yet to bind. Call it right before the driver does.
    pub fn make_way(&self) -> io::Result<()> {
        let will_bind = self.is_server && self.bound.get().is_none();
        if will_bind { input::remove_stale_socket(&self.path) } else { Ok(()) }
    }

    /// Notes the socket, if the driver has made it by now.
    pub fn note_bound(&self) {
        if let Some(id) = self.present_id().filter(|_| self.is_server) {
            self.bound.get_or_init(|| id);
        }
    }

    /// Removes the driver's socket, and leaves the driver a path that leads nowhere.
    pub fn release(&self) {
        if self.bound.get().is_some_and(|&id| self.present_id() == Some(id)) {
            // If this fails, the next start finds a stale socket.
            fs::remove_file(&self.path).ok();
        }
        // Any descriptor that is no directory will do, and a copy of this one needs no free number.
        static NOWHERE: OnceLock<io::Result<File>> = OnceLock::new();
        if let Ok(nowhere) = NOWHERE.get_or_init(|| File::open("/dev/null")) {
            // SAFETY: both descriptors are open and ours, and the second stays open.
            unsafe { libc::dup3(nowhere.as_raw_fd(), self.directory.as_raw_fd(), libc::O_CLOEXEC) };
        }
    }

    fn present_id(&self) -> Option<FileId> {
        fs::symlink_metadata(&self.path).ok().as_ref().map(id_of)
    }
}

fn id_of(file: &fs::Metadata) -> FileId {
    (file.dev(), file.ino())
}
