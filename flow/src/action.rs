//! What a rule does to a packet.

use std::time::Duration;

use crate::{Field, GroupId, MeterId, PortNo, QueueId, TableId};

/// One OpenFlow action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Send the packet, as it is now, to a port.
    Output {
        /// Where to.
        port: PortNo,
        /// How many bytes a controller gets, or [`Action::NO_BUFFER`]. Other ports ignore it.
        max_len: u16,
    },
    /// Hand a copy of the packet to a group.
    Group(GroupId),
    /// Choose the queue for later outputs.
    SetQueue(QueueId),
    /// Change the packet.
    Edit(Edit),
    /// Have the switch add a rule for this packet's flow. It is flowtier's own.
    InsertFlow(InsertFlow),
    /// Keep the packet, and try the tables again. It is flowtier's own.
    Hold(Hold),
}

/// Where a switch puts its copy of a coarse rule, narrowed to one flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InsertFlow {
    /// The copy's table.
    pub table: TableId,
    /// Its priority.
    pub priority: u16,
    /// The seconds without a packet after which it goes; 0 for never.
    pub idle_timeout: u16,
}

/// How long a packet waits for its rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hold {
    /// How often it is tried in that time, besides whenever the first table changes.
    pub tries: u16,
    /// The microseconds from its reception until it is dropped.
    pub micros: u32,
}

impl Hold {
    /// The longest wait that a switch accepts.
    pub const LONGEST: Duration = Duration::from_secs(1);

    /// The wait.
    pub fn time(self) -> Duration {
        Duration::from_micros(self.micros.into())
    }
}

impl Action {
    /// The `max_len` that sends a controller the whole packet and buffers nothing.
    pub const NO_BUFFER: u16 = 0xffff;

    /// Sends the whole packet to `port`.
    pub const fn output(port: PortNo) -> Self {
        let max_len = if port.0 == PortNo::CONTROLLER.0 { Self::NO_BUFFER } else { 0 };
        Self::Output { port, max_len }
    }
}

/// An action that changes the packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Edit {
    /// Copy the TTL from the next header that has one to the outermost.
    CopyTtlOut,
    /// Copy the TTL from the outermost header to the next that has one.
    CopyTtlIn,
    /// Set the outermost MPLS TTL.
    SetMplsTtl(u8),
    /// Lower the outermost MPLS TTL by one.
    DecMplsTtl,
    /// Set the IPv4 TTL or IPv6 hop limit.
    SetNwTtl(u8),
    /// Lower the IPv4 TTL or IPv6 hop limit by one.
    DecNwTtl,
    /// Add an outermost VLAN tag of this Ethernet type.
    PushVlan(u16),
    /// Remove the outermost VLAN tag.
    PopVlan,
    /// Add an outermost MPLS label of this Ethernet type.
    PushMpls(u16),
    /// Remove the outermost MPLS label and give the packet this Ethernet type.
    PopMpls(u16),
    /// Wrap the frame in a PBB header of this Ethernet type.
    PushPbb(u16),
    /// Remove the outermost PBB header.
    PopPbb,
    /// Give a writable field this value.
    SetField(Field, u128),
}

/// A change to some bits of the metadata that a packet carries between tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct MetadataWrite {
    /// The new bits.
    pub value: u64,
    /// Which bits change.
    pub mask: u64,
}

impl MetadataWrite {
    /// What `metadata` becomes.
    #[inline]
    pub fn over(self, metadata: u64) -> u64 {
        metadata & !self.mask | self.value & self.mask
    }
}

/// A rule's instructions, in the order in which they run. The default drops the packet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Instructions {
    /// The meter that the packet must pass.
    pub meter: Option<MeterId>,
    /// Actions that run at once, in order.
    pub apply: Vec<Action>,
    /// Whether to empty the packet's action set.
    pub clear: bool,
    /// Actions to merge into the action set, which runs when the packet leaves the last table.
    pub write: Vec<Action>,
    /// A change to the metadata.
    pub metadata: Option<MetadataWrite>,
    /// The next table.
    pub goto: Option<TableId>,
}

impl Instructions {
    /// Instructions that only apply `actions`.
    pub fn apply(actions: impl Into<Vec<Action>>) -> Self {
        Self { apply: actions.into(), ..Self::default() }
    }

    /// The applied actions, then the written ones.
    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        self.apply.iter().chain(&self.write)
    }

    /// One list of actions that does what the rules of a whole path do one after the other. A
    /// device with a single table can run it.
    ///
    /// There is none if the path goes on to another table, or has a meter or an action that acts
    /// on behalf of its own rule, or if the action set ends up with more than one action.
    pub fn flatten<'a>(path: impl IntoIterator<Item = &'a Instructions>) -> Option<Vec<Action>> {
        let is_plain = |action: &Action| match *action {
            Action::Output { port, .. } => port != PortNo::CONTROLLER,
            Action::Edit(_) | Action::SetQueue(_) => true,
            // A group's buckets may send to the controller, whose packet-in names the rule.
            Action::Group(_) | Action::InsertFlow(_) | Action::Hold(_) => false,
        };
        let mut applied = Vec::new();
        let mut written = Vec::new();
        let mut next_table = None;
        for instructions in path {
            if instructions.meter.is_some() || !instructions.actions().all(is_plain) {
                return None;
            }
            applied.extend(&instructions.apply);
            // A later output replaces an earlier one in the action set.
            let writes_output = matches!(instructions.write[..], [Action::Output { .. }]);
            if instructions.clear || writes_output && matches!(written[..], [Action::Output { .. }])
            {
                written.clear();
            }
            written.extend(&instructions.write);
            next_table = instructions.goto;
        }
        (next_table.is_none() && written.len() <= 1).then(|| [applied, written].concat())
    }
}
