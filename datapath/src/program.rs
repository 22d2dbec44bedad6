//! Instructions in the form that lcores run: ports resolved, action sets in order.

use flow::TableId;
use flow::packet::Hop;
use flow::{Action, Edit, Field, GroupId, Instructions, MetadataWrite, MeterId, PortNo, QueueId};

use crate::PortConfig;

/// A port's position in the datapath's list of ports.
pub(crate) type PortIndex = u16;

/// Where an output goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Port(PortIndex),
    Missing,
    InPort,
    Table,
    Normal,
    Flood,
    Controller { max_len: u16 },
}

/// One action, resolved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Output(Target),
    Group(GroupId),
    SetQueue(QueueId),
    SetTunnel(u64),
    Edit(Edit),
    InsertFlow(flow::InsertFlow),
    Hold(flow::Hold),
}

impl Op {
    pub fn new(action: &Action, ports: &[PortConfig]) -> Op {
        match *action {
            Action::Output { port, max_len } => Op::Output(match port {
                PortNo::IN_PORT => Target::InPort,
                PortNo::TABLE => Target::Table,
                PortNo::NORMAL => Target::Normal,
                PortNo::FLOOD | PortNo::ALL => Target::Flood,
                PortNo::CONTROLLER => Target::Controller { max_len },
                _ => (ports.iter().position(|known| known.number == port))
                    .map_or(Target::Missing, |index| Target::Port(index as PortIndex)),
            }),
            Action::Group(group) => Op::Group(group),
            Action::SetQueue(queue) => Op::SetQueue(queue),
            Action::Edit(Edit::SetField(Field::TunnelId, id)) => Op::SetTunnel(id as u64),
            Action::Edit(edit) => Op::Edit(edit),
            Action::InsertFlow(insertion) => Op::InsertFlow(insertion),
            Action::Hold(hold) => Op::Hold(hold),
        }
    }

    pub fn list(actions: &[Action], ports: &[PortConfig]) -> Box<[Op]> {
        actions.iter().map(|action| Op::new(action, ports)).collect()
    }

    fn edit(&self) -> Option<Edit> {
        if let Op::Edit(edit) = *self { Some(edit) } else { None }
    }

    /// The op's place in an action set, which holds one op for each place and runs them in this
    /// order (OpenFlow 1.3.5, section 5.10).
    fn slot(&self) -> u32 {
        const SET_FIELD: u32 = 12;
        match *self {
            Op::Edit(Edit::CopyTtlIn) => 0,
            Op::Edit(Edit::PopVlan) => 1,
            Op::Edit(Edit::PopPbb) => 2,
            Op::Edit(Edit::PopMpls(_)) => 3,
            Op::Edit(Edit::PushMpls(_)) => 4,
            Op::Edit(Edit::PushPbb(_)) => 5,
            Op::Edit(Edit::PushVlan(_)) => 6,
            Op::Edit(Edit::CopyTtlOut) => 7,
            Op::Edit(Edit::DecMplsTtl) => 8,
            Op::Edit(Edit::DecNwTtl) => 9,
            Op::Edit(Edit::SetMplsTtl(_)) => 10,
            Op::Edit(Edit::SetNwTtl(_)) => 11,
            Op::Edit(Edit::SetField(field, _)) => SET_FIELD + field as u32,
            Op::SetTunnel(_) => SET_FIELD + Field::TunnelId as u32,
            Op::SetQueue(_) => Slots::GROUP - 1,
            Op::Group(_) => Slots::GROUP,
            // The agent keeps the last two out of action sets.
            Op::Output(_) | Op::InsertFlow(_) | Op::Hold(_) => Slots::OUTPUT,
        }
    }
}

/// Some of the places of an action set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Slots(pub u64);

impl Slots {
    const GROUP: u32 = 62;
    const OUTPUT: u32 = 63;

    /// The places that run: a group makes the output void.
    pub fn effective(self) -> Slots {
        Slots(self.0 & !((self.0 >> Self::GROUP & 1) << Self::OUTPUT))
    }
}

/// The ops of a write-actions instruction or a bucket, at most one for each place.
#[derive(Clone, Debug, Default)]
pub(crate) struct OpSet {
    pub slots: Slots,
    ops: Box<[Op]>,
}

impl OpSet {
    pub fn new(actions: &[Action], ports: &[PortConfig]) -> Self {
        // Reversed, so that the last of several actions for one place is the one that stays.
        let mut ops: Vec<Op> = actions.iter().rev().map(|action| Op::new(action, ports)).collect();
        ops.sort_by_key(Op::slot);
        ops.dedup_by_key(|op| op.slot());
        let slots = Slots(ops.iter().fold(0, |slots, op| slots | 1 << op.slot()));
        Self { slots, ops: ops.into() }
    }

    /// The op in `slot`, which must be filled.
    #[inline]
    pub fn get(&self, slot: usize) -> &Op {
        &self.ops[(self.slots.0 & ((1 << slot) - 1)).count_ones() as usize]
    }

    /// The ops that run if this is the whole set.
    pub fn into_effective(self) -> Box<[Op]> {
        self.ops[..self.slots.effective().0.count_ones() as usize].into()
    }
}

/// All that a program does after its [`Hop`], if that is one of the commonest things.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Shortcut {
    #[default]
    None,
    Output(PortIndex),
    /// It writes the metadata, if at all, and goes to this table.
    Goto(TableId),
}

/// A rule's instructions. Rules with equal instructions share one program.
#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    pub shortcut: Shortcut,
    /// The edits at the start of `apply`, if they make a hop.
    pub hop: Option<Box<Hop>>,
    /// Whether `apply` tells the controller.
    pub notifies: bool,
    pub meter: Option<MeterId>,
    pub apply: Box<[Op]>,
    pub clear: bool,
    pub write: OpSet,
    pub metadata: MetadataWrite,
    pub goto: Option<TableId>,
}

impl Program {
    pub fn new(instructions: &Instructions, ports: &[PortConfig]) -> Self {
        let Instructions { meter, clear, metadata, goto, .. } = *instructions;
        let apply = Op::list(&instructions.apply, ports);
        let write = OpSet::new(&instructions.write, ports);
        let edits = apply.iter().map_while(Op::edit);
        let hop = Hop::new(edits.clone()).filter(|hop| *hop != Hop::default()).map(Box::new);
        let rest = &apply[if hop.is_some() { edits.count() } else { 0 }..];
        let shortcut = match (rest, &*write.ops, meter, goto) {
            (&[Op::Output(Target::Port(port))], [], None, None)
            | ([], &[Op::Output(Target::Port(port))], None, None) => Shortcut::Output(port),
            ([], [], None, Some(next)) if !clear => Shortcut::Goto(next),
            _ => Shortcut::None,
        };
        let notifies = apply.iter().any(|op| matches!(op, Op::Output(Target::Controller { .. })));
        let metadata = metadata.unwrap_or_default();
        Self { shortcut, hop, notifies, meter, apply, clear, write, metadata, goto }
    }
}

impl Op {
    /// Whether it can send the packet somewhere.
    #[inline]
    pub fn has_outcome(&self) -> bool {
        !matches!(self, Op::SetQueue(_) | Op::SetTunnel(_) | Op::Edit(_))
    }
}
