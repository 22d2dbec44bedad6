//! What the pipeline knows about one packet while it handles it.

use flow::packet::Editor;
use flow::{QueueId, RuleId, TableId};

use crate::Path;
use crate::program::{OpSet, PortIndex, Slots};
use crate::programs::ProgramId;

/// A port, and the position of one of its queues.
pub(super) type Exit = (PortIndex, u16);

/// The most outputs that one packet can have, in all tables and groups together. A flood that has
/// begun within the limit is finished.
pub const MAX_COPIES: u16 = 1024;

/// What is to become of a packet.
///
/// An output only notes its `exit`. The packet is copied if something else happens to it after
/// that, so the last output, wherever it stands, costs no copy.
#[derive(Clone, Copy, Debug)]
pub(super) struct Flight {
    /// Where the packet goes as it is now.
    pub exit: Option<Exit>,
    pub path: Path,
    /// Whether it was sent somewhere, or dropped for a reason. Any further outcome is a copy.
    pub accounted: bool,
    /// Its outcomes after the first.
    pub copies: u16,
    /// How many buckets were considered for it.
    pub buckets: u16,
    pub queue: QueueId,
    /// The microseconds after its reception before which the modelled software table keeps it.
    pub held_us: u32,
}

impl Flight {
    /// The `copies` of a packet that has been stopped at the limit.
    pub const STOPPED: u16 = u16::MAX;

    pub const fn new(path: Path) -> Self {
        Self {
            exit: None,
            path,
            accounted: false,
            copies: 0,
            buckets: 0,
            queue: QueueId(0),
            held_us: 0,
        }
    }
}

/// A packet that a packet-out has sent to the first table, with what its actions had set by then.
pub(super) struct Resubmitted<P> {
    pub packet: P,
    pub tunnel_id: u64,
    pub queue: QueueId,
}

/// A packet while one rule's instructions, or one packet-out, work on it.
pub(super) struct Subject<'a, P> {
    pub packet: &'a mut P,
    pub flight: &'a mut Flight,
    pub editor: Editor,
    /// Whether its bytes have changed, so that its key is stale.
    pub edited: bool,
    pub context: Context,
}

impl<'a, P> Subject<'a, P> {
    #[inline]
    pub fn new(packet: &'a mut P, flight: &'a mut Flight, context: Context) -> Self {
        Self { packet, flight, editor: Editor::default(), edited: false, context }
    }
}

/// What travels with a packet, and a packet-in reports.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Context {
    pub rule: Option<(TableId, RuleId)>,
    /// Whether that rule's apply-actions are running.
    pub applying: bool,
    pub metadata: u64,
    pub tunnel_id: u64,
    /// How many groups the packet is inside.
    pub depth: u8,
}

/// The actions written for a packet, as the program that wrote each place last.
#[derive(Clone, Copy, Debug)]
pub(super) struct ActionSet {
    pub slots: Slots,
    pub writers: [ProgramId; 64],
}

impl ActionSet {
    pub const EMPTY: Self = Self { slots: Slots(0), writers: [0; 64] };

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.slots.0 == 0
    }

    #[inline]
    pub fn clear(&mut self) {
        self.slots = Slots(0);
    }

    #[inline]
    pub fn merge(&mut self, writer: ProgramId, ops: &OpSet) {
        self.slots.0 |= ops.slots.0;
        for slot in classifier::Lanes(ops.slots.0) {
            self.writers[slot] = writer;
        }
    }
}
