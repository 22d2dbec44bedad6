//! OpenFlow's pipeline in its plainest form: one packet at a time, a linear scan of the rules, and
//! a copy for every output and bucket.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use datapath::{DropReason, PortState};
use flow::packet::{self, Editor};
use flow::{Action, BandKind, Bucket, Counts, Edit, Field, Group, GroupKind, PortNo, TableId};
use openflow::FlowMod;

/// What a switch with ports 1 to 4 holds.
#[derive(Clone, Debug)]
pub struct Setup {
    pub ports: [PortState; 4],
    /// By id.
    pub rules: Vec<FlowMod>,
    /// By id. A select group has at most one bucket, so that its choice is known.
    pub groups: Vec<Group>,
    /// What the meters, from 1 on, do to every packet.
    pub meters: Vec<BandKind>,
}

/// One end that a packet, or a copy of it, meets.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Sent(u32, Vec<u8>),
    PacketIn { metadata: u64, tunnel_id: u64, frame: Vec<u8> },
    Dropped(DropReason),
}

#[derive(Clone)]
struct Packet {
    frame: Vec<u8>,
    in_port: u32,
    metadata: u64,
    tunnel_id: u64,
    /// Whether its last rule is a table-miss rule.
    has_missed: bool,
}

pub struct Model<'a> {
    setup: &'a Setup,
    pub outcomes: Vec<Outcome>,
    pub rule_counts: Vec<Counts>,
}

type Step = Result<(), DropReason>;

impl<'a> Model<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        let rule_counts = vec![Counts::default(); setup.rules.len()];
        Self { setup, outcomes: Vec::new(), rule_counts }
    }

    pub fn receive(&mut self, in_port: u32, frame: Vec<u8>) {
        let before = self.outcomes.len();
        let end =
            self.walk(Packet { frame, in_port, metadata: 0, tunnel_id: 0, has_missed: false });
        let went_somewhere = self.outcomes.len() > before;
        match end {
            Ok(()) | Err(DropReason::TableMiss) if went_somewhere => {}
            Ok(()) => self.note(Err(DropReason::NoOutput)),
            end => self.note(end),
        }
    }

    fn walk(&mut self, mut packet: Packet) -> Step {
        let input = self.port(packet.in_port)?;
        if input.admin_down || input.no_receive {
            return Err(DropReason::NoReceive);
        }
        let (mut next, mut set) = (Some(TableId(0)), Vec::new());
        while let Some(table) = next {
            let FlowMod { priority, matches, instructions, .. } = self.look_up(table, &packet)?;
            packet.has_missed = *priority == 0 && matches.is_any();
            match instructions.meter.map(|id| self.setup.meters[id.0 as usize - 1]) {
                Some(BandKind::Drop) => return Err(DropReason::Meter),
                Some(BandKind::DscpRemark(by)) => {
                    Editor::default().remark_dscp(&mut packet.frame, by)
                }
                None => {}
            }
            self.run(&instructions.apply, &mut packet)?;
            if instructions.clear {
                set.clear();
            }
            set.extend(&instructions.write);
            if let Some(write) = instructions.metadata {
                packet.metadata = packet.metadata & !write.mask | write.value & write.mask;
            }
            next = instructions.goto;
        }
        self.run(&as_set(&set), &mut packet)
    }

    fn look_up(&mut self, table: TableId, packet: &Packet) -> Result<&'a FlowMod, DropReason> {
        let mut key = packet::key(&packet.frame, PortNo(packet.in_port));
        key.set(Field::Metadata, packet.metadata.into());
        key.set(Field::TunnelId, packet.tunnel_id.into());
        let (id, rule) = (self.setup.rules.iter().enumerate())
            .filter(|(_, rule)| rule.table == table && rule.matches.matches(&key))
            .max_by_key(|(id, rule)| (rule.priority, Reverse(*id)))
            .ok_or(DropReason::TableMiss)?;
        self.rule_counts[id] += Counts { packets: 1, bytes: packet.frame.len() as u64 };
        Ok(rule)
    }

    fn run(&mut self, actions: &[Action], packet: &mut Packet) -> Step {
        for action in actions {
            match *action {
                Action::Output { port, .. } => {
                    let end = self.output(port, packet);
                    self.note(end);
                }
                Action::Group(id) => self.run_group(&self.setup.groups[id.0 as usize], packet),
                Action::SetQueue(_) | Action::InsertFlow(_) | Action::Hold(_) => {}
                Action::Edit(Edit::SetField(Field::TunnelId, id)) => packet.tunnel_id = id as u64,
                Action::Edit(edit) => (Editor::default().apply(&mut packet.frame, edit))
                    .map_err(|_| DropReason::TtlExpired)?,
            }
        }
        Ok(())
    }

    fn run_group(&mut self, group: &Group, packet: &Packet) {
        let buckets = match group.kind {
            GroupKind::All | GroupKind::Indirect => &group.buckets[..],
            _ => match group.buckets.iter().find(|bucket| self.is_live(bucket)) {
                Some(bucket) => std::slice::from_ref(bucket),
                None => return self.note(Err(DropReason::NoLiveBucket)),
            },
        };
        for bucket in buckets {
            let end = self.run(&as_set(&bucket.actions), &mut packet.clone());
            self.note(end);
        }
    }

    fn is_live(&self, bucket: &Bucket) -> bool {
        bucket.watch_port.is_none_or(|port| self.port(port.0).is_ok_and(|port| port.is_live()))
    }

    fn output(&mut self, port: PortNo, packet: &Packet) -> Step {
        let Packet { in_port, metadata, tunnel_id, .. } = *packet;
        match port {
            PortNo::IN_PORT => return self.transmit(in_port, packet),
            PortNo::FLOOD => (1..=4).filter(|&port| port != in_port).for_each(|port| {
                // A port that does not forward is no part of the flood.
                self.transmit(port, packet).ok();
            }),
            PortNo::CONTROLLER if packet.has_missed && self.port(in_port)?.no_packet_in => {
                return Err(DropReason::NoPacketIn);
            }
            PortNo::CONTROLLER => {
                let frame = packet.frame.clone();
                self.outcomes.push(Outcome::PacketIn { metadata, tunnel_id, frame });
            }
            PortNo(port) if port == in_port => return Err(DropReason::SamePort),
            PortNo(port) => return self.transmit(port, packet),
        }
        Ok(())
    }

    fn transmit(&mut self, port: u32, packet: &Packet) -> Step {
        let state = self.port(port)?;
        if state.admin_down || state.link_down || state.no_forward {
            return Err(DropReason::NoForward);
        }
        self.outcomes.push(Outcome::Sent(port, packet.frame.clone()));
        Ok(())
    }

    fn port(&self, number: u32) -> Result<PortState, DropReason> {
        self.setup.ports.get(number as usize - 1).copied().ok_or(DropReason::NoSuchPort)
    }

    fn note(&mut self, end: Step) {
        self.outcomes.extend(end.err().map(Outcome::Dropped));
    }
}

/// The last of `actions` of each type, in the order of section 5.10.
fn as_set(actions: &[Action]) -> Vec<Action> {
    const GROUP: (u8, u8) = (10, 0);
    const OUTPUT: (u8, u8) = (11, 0);
    let place = |action: &Action| match *action {
        Action::Edit(Edit::CopyTtlIn) => (1, 0),
        Action::Edit(Edit::PopVlan) => (2, 0),
        Action::Edit(Edit::PopPbb) => (2, 1),
        Action::Edit(Edit::PopMpls(_)) => (2, 2),
        Action::Edit(Edit::PushMpls(_)) => (3, 0),
        Action::Edit(Edit::PushPbb(_)) => (4, 0),
        Action::Edit(Edit::PushVlan(_)) => (5, 0),
        Action::Edit(Edit::CopyTtlOut) => (6, 0),
        Action::Edit(Edit::DecMplsTtl) => (7, 0),
        Action::Edit(Edit::DecNwTtl) => (7, 1),
        Action::Edit(Edit::SetMplsTtl(_)) => (8, 0),
        Action::Edit(Edit::SetNwTtl(_)) => (8, 1),
        Action::Edit(Edit::SetField(field, _)) => (8, 2 + field as u8),
        Action::SetQueue(_) | Action::InsertFlow(_) | Action::Hold(_) => (9, 0),
        Action::Group(_) => GROUP,
        Action::Output { .. } => OUTPUT,
    };
    let mut set: BTreeMap<_, _> = actions.iter().map(|action| (place(action), *action)).collect();
    if set.contains_key(&GROUP) {
        set.remove(&OUTPUT);
    }
    set.into_values().collect()
}
