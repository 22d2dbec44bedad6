//! What an agent tells of itself.

use openflow::Role;

use crate::tables::{CacheCounts, InsertionCounts};

/// The agent's counters and connections at one instant.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// The rules in each tier, and their moves.
    pub placement: placement::Counts,
    /// The idle-expired rules that stay.
    pub cache: CacheCounts,
    /// What the fast tier's device holds, if it has one.
    pub offload: Option<offload::Counts>,
    /// What became of Insert Flow actions.
    pub insertions: InsertionCounts,
    /// What became of the packets that the datapath handed to the agent.
    pub packet_ins: PacketInCounts,
    /// The packets that controllers have had sent.
    pub packet_outs: u64,
    /// The flow-mods that were carried out.
    pub flow_mods: u64,
    /// The requests that were answered with an error.
    pub errors: u64,
    /// Whether the switch has fallen back to being a learning switch.
    pub standalone: bool,
    /// The connections that have agreed on a version.
    pub connections: Vec<ConnectionInfo>,
}

/// Packets for the controllers. Each is counted once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PacketInCounts {
    /// Sent on at least one connection.
    pub sent: u64,
    /// Wanted by no connection, or of a forwarded flow that has just been reported.
    pub unwanted: u64,
    /// Wanted only by peers that were too far behind.
    pub dropped: u64,
}

/// One connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConnectionInfo {
    /// The address at its other end.
    pub peer: String,
    /// Who opened it.
    pub origin: Origin,
    /// What the peer may do.
    pub role: Role,
    /// The packet-ins that the peer was too slow for.
    pub packet_ins_dropped: u64,
}

/// Who opened a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The switch, to one of its controllers.
    Controller,
    /// A client of one of its listeners. It hears of events only once it has acted like a
    /// controller, and does not count as one for the fail mode.
    Listener,
}
