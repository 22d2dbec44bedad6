//! How much peers can make the agent hold, and for how long.

use std::time::Duration;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// The clients of one listener.
pub const CLIENTS: usize = 128;
/// The time for connecting and the TLS handshake, and again for the hello.
pub const HANDSHAKE: Duration = Duration::from_secs(10);
/// The time that a closing connection has to take its last messages.
pub const LINGER: Duration = Duration::from_secs(10);

/// The bytes that the protocol holds of one connection, and that are read ahead of those.
pub const READ_AHEAD: usize = 256 * KIB;
/// The same behind requests that are held up, to find the echo requests among them.
pub const READ_AHEAD_FOR_ECHOES: usize = 8 * MIB;
/// An echo request that has waited this long overtakes whatever is before it.
pub const ECHO_PATIENCE: Duration = Duration::from_millis(60);
/// The bytes that may wait in a TCP socket for the peer's window to open.
pub const UNSENT_IN_KERNEL: u32 = 128 << 10;
/// While this many bytes other than packet-ins wait for a peer, its requests wait too.
pub const BACKLOG_FOR_REQUESTS: usize = 256 * KIB;
/// The same for echo requests during a flow dump, which by itself fills the backlog above.
pub const BACKLOG_FOR_ECHOES: usize = MIB;
/// While this many bytes of packet-ins wait for a peer, it loses further ones.
pub const BACKLOG_FOR_PACKET_INS: usize = 4 * MIB;
/// When this many bytes wait for all peers together, the one furthest behind is disconnected.
pub const TOTAL_BACKLOG: usize = 256 * MIB;
/// The unfinished multipart requests of one connection, in bytes.
pub const MULTIPART_REQUEST: usize = 4 * MIB;

/// The open bundles of one connection.
pub const BUNDLES: usize = 16;
/// The bytes in all open bundles together.
pub const BUNDLED_BYTES: usize = 256 * MIB;
/// How long a bundle may lie untouched.
pub const BUNDLE_IDLE: Duration = Duration::from_secs(60);

/// The packets that are kept under a buffer id.
pub const BUFFERS: usize = 4096;
/// The packet-ins whose time of reception is remembered.
pub const RECEPTIONS: usize = 65_536;
/// The flows that are remembered as reported.
pub const PENDING_FLOWS: usize = 65_536;
/// How long a buffer or a time of reception is kept.
pub const PACKET_LIFE: Duration = Duration::from_secs(5);
