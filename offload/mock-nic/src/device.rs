//! The flow engine: what it takes, what it holds, and what that does to a frame.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use flow::Counts;
use flow::packet::Editor;
use rand::prelude::*;

use crate::decode::{Action, Flow, Item};
use crate::headers::{self, Header};
use crate::model::Model;
use crate::ops::Refusal;

/// What a device does with a mask that takes part of an address or a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Masks {
    /// It compares those bits.
    Honoured,
    /// It refuses the flow.
    Refused,
    /// It takes the flow, and compares none of the field.
    Ignored,
}

/// What a device can do.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// The priorities that it accepts.
    pub levels: u32,
    /// Whether they count. If not, or between equals, the newest flow wins.
    pub heeds_levels: bool,
    /// What it does with masks.
    pub masks: Masks,
    /// Whether a flow that marks must also name a queue.
    pub needs_fate: bool,
    /// Whether it has transfer flows and counters.
    pub switches: bool,
    /// The most flows that it holds.
    pub capacity: usize,
}

impl Traits {
    /// As the mlx5 driver is.
    pub const RICH: Self = Self {
        levels: 16,
        heeds_levels: true,
        masks: Masks::Honoured,
        needs_fate: true,
        switches: true,
        capacity: usize::MAX,
    };
    /// As the flow director of ice is: exact matches that mark, all at one level.
    pub const EXACT: Self =
        Self { levels: 1, masks: Masks::Refused, needs_fate: false, switches: false, ..Self::RICH };
    /// It accepts masks and priorities, and goes by neither.
    pub const LYING: Self =
        Self { levels: 16, heeds_levels: false, masks: Masks::Ignored, ..Self::EXACT };
}

/// What goes wrong.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    /// The share of flows that cannot be made.
    pub create: f64,
    /// The share of attempts to destroy one that fail.
    pub destroy: f64,
    /// The share of readings of a counter that fail.
    pub query: f64,
    /// Whether every call waits.
    pub is_stalled: bool,
}

/// What a device does with a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It goes to the host, with this mark.
    Delivered(Vec<u8>, Option<u32>),
    /// A flow drops it.
    Dropped,
    /// A flow sends it out of this port.
    Forwarded(usize, Vec<u8>),
}

pub struct Device {
    model: Model,
    traits: Traits,
    /// DPDK's id of each port.
    pub ids: Vec<u16>,
    pub faults: Faults,
    pub failures: u64,
    dice: SmallRng,
    last_number: usize,
    /// With the port that each was made on. `from` is set.
    flows: BTreeMap<usize, (u16, Flow)>,
    /// What the device has counted, and what the driver has heard of that.
    pub counters: BTreeMap<usize, (Counts, Counts)>,
}

impl Device {
    pub fn new(model: Model, traits: Traits, ids: Vec<u16>) -> Self {
        Self {
            model,
            traits,
            ids,
            faults: Faults::default(),
            failures: 0,
            dice: SmallRng::seed_from_u64(1),
            last_number: 0,
            flows: BTreeMap::new(),
            counters: BTreeMap::new(),
        }
    }

    /// The flow as the device would hold it.
    pub fn admit(&self, id: u16, mut flow: Flow) -> Result<Flow, Refusal> {
        self.model.validate(&flow)?;
        let has = |wanted: fn(&Action) -> bool| flow.actions.iter().any(wanted);
        let is_ours = |port: &u16| self.ids.contains(port);
        if flow.priority >= self.traits.levels {
            return Err((libc::ENOTSUP, c"priority out of range"));
        } else if flow.transfers && !(self.traits.switches && id == self.ids[0]) {
            return Err((libc::ENOTSUP, c"no transfer flows on this port"));
        } else if flow.transfers != flow.from.as_ref().is_some_and(is_ours)
            || flow.transfers != has(|own| matches!(own, Action::Drop | Action::Port(_)))
            || flow.actions.iter().any(|own| matches!(own, Action::Port(to) if !is_ours(to)))
        {
            return Err((libc::EINVAL, c"a transfer flow names two ports of one switch, or drops"));
        } else if !flow.transfers
            && self.traits.needs_fate
            && !has(|own| matches!(own, Action::Queue | Action::Jump(_)))
        {
            return Err((libc::EINVAL, c"no fate action is found"));
        }
        for Item { header, mask, .. } in flow.items.iter_mut().filter(|item| !item.mask.is_empty())
        {
            for field in maskable(*header).iter().cloned() {
                let is_whole = |byte| mask[field.clone()].iter().all(|&own| own == byte);
                match self.traits.masks {
                    _ if is_whole(0) || is_whole(u8::MAX) => {}
                    Masks::Honoured => {}
                    Masks::Refused => return Err((libc::EINVAL, c"partial mask")),
                    Masks::Ignored => mask[field].fill(0),
                }
            }
        }
        Ok(Flow { from: flow.from.or(Some(id)), ..flow })
    }

    pub fn create(&mut self, id: u16, flow: Flow) -> Result<usize, Refusal> {
        let flow = self.admit(id, flow)?;
        let held = self.flows.values().map(|(_, held)| held);
        self.model.allow_beside(&flow, held.filter(|held| held.from == flow.from))?;
        if self.flows.len() >= self.traits.capacity {
            return Err((libc::ENOSPC, c"the flow table is full"));
        }
        self.risk(self.faults.create)?;
        self.last_number += 1;
        self.flows.insert(self.last_number, (id, flow));
        Ok(self.last_number)
    }

    pub fn destroy(&mut self, id: u16, number: usize) -> Result<(), Refusal> {
        self.risk(self.faults.destroy)?;
        let host = self.flows.remove(&number).map(|(host, _)| host);
        assert_eq!(host, Some(id), "a flow is destroyed once, on the port that made it");
        Ok(())
    }

    pub fn create_counter(&mut self) -> Result<usize, Refusal> {
        if !self.traits.switches {
            return Err((libc::ENOTSUP, c"no shared counters"));
        }
        self.last_number += 1;
        self.counters.insert(self.last_number, Default::default());
        Ok(self.last_number)
    }

    pub fn destroy_counter(&mut self, number: usize) -> Result<(), Refusal> {
        let is_used =
            self.flows.values().any(|(_, flow)| flow.actions.contains(&Action::Count(number)));
        assert!(!is_used && self.counters.remove(&number).is_some(), "a counter outlives its flow");
        Ok(())
    }

    pub fn query(&mut self, number: usize) -> Result<Counts, Refusal> {
        self.risk(self.faults.query).map(|()| self.counters[&number].1)
    }

    pub fn fetch_counters(&mut self) {
        self.counters.values_mut().for_each(|(counted, heard)| *heard = *counted);
    }

    /// The actions of the flow that takes a frame in a group. Transfer flows come first, as an
    /// embedded switch lies before the host.
    fn look_up(&self, port: usize, group: u32, frame: &[u8]) -> Option<&[Action]> {
        let takes = |flow: &&Flow| {
            flow.from == Some(self.ids[port])
                && flow.group == group
                && self.model.shows(frame, flow)
                && headers::matches(&flow.items, frame)
        };
        let level = |flow: &Flow| Reverse(if self.traits.heeds_levels { flow.priority } else { 0 });
        let flows = self.flows.values().map(|(_, flow)| flow).filter(takes);
        flows.max_by_key(|flow| (flow.transfers, level(flow))).map(|flow| &flow.actions[..])
    }

    pub fn classify(&mut self, port: usize, mut frame: Vec<u8>) -> Outcome {
        let mut actions = self.look_up(port, 0, &frame).unwrap_or_default();
        if let [Action::Jump(group)] = actions {
            // Only group 0 gives the host what no flow takes.
            actions = self.look_up(port, *group, &frame).unwrap_or(&[Action::Drop]);
        }
        let actions = actions.to_vec();
        let mut mark = None;
        let mut editor = Editor::default();
        for action in actions {
            match action {
                Action::Mark(id) => mark = Some(id),
                Action::Queue => {}
                Action::Jump(_) => unreachable!("a packet jumps once"),
                Action::Count(number) => {
                    let (counted, _) = self.counters.get_mut(&number).expect("the counter exists");
                    *counted += Counts { packets: 1, bytes: frame.len() as u64 };
                }
                Action::Edit(edit) => editor.apply(&mut frame, edit).expect("it can be made"),
                Action::Drop => return Outcome::Dropped,
                Action::Port(to) => {
                    return Outcome::Forwarded(
                        self.ids.iter().position(|&id| id == to).unwrap(),
                        frame,
                    );
                }
            }
        }
        Outcome::Delivered(frame, mark)
    }

    pub fn describe(&self, port: usize) -> Vec<(usize, String)> {
        let item = |item: &Item| format!("{:?}", item.header).to_lowercase();
        let action = |action: &Action| match action {
            Action::Mark(_) => "mark",
            Action::Queue => "queue",
            Action::Count(_) => "count",
            Action::Edit(_) => "set",
            Action::Drop => "drop",
            Action::Jump(_) => "jump",
            Action::Port(_) => "represented_port",
        };
        let own = self.flows.iter().filter(|(_, (_, flow))| flow.from == Some(self.ids[port]));
        own.map(|(&number, (_, flow))| {
            let items = flow.items.iter().map(item).collect::<Vec<_>>().join(" / ");
            let actions = flow.actions.iter().map(action).collect::<Vec<_>>().join(" / ");
            let group =
                if flow.group == 0 { String::new() } else { format!("group {} ", flow.group) };
            (number, format!("{group}priority {} pattern {items} actions {actions}", flow.priority))
        })
        .collect()
    }

    fn risk(&mut self, share: f64) -> Result<(), Refusal> {
        let fails = self.dice.random_bool(share);
        self.failures += u64::from(fails);
        if fails { Err((libc::EIO, c"the firmware did not answer")) } else { Ok(()) }
    }
}

/// The bytes of a header's addresses and ports.
fn maskable(header: Header) -> &'static [Range<usize>] {
    match header {
        Header::Eth => &[0..6, 6..12],
        Header::Ipv4 => &[12..16, 16..20],
        Header::Ipv6 => &[8..24, 24..40],
        Header::Tcp | Header::Udp | Header::Sctp => &[0..2, 2..4],
        Header::Vlan | Header::Icmp | Header::Icmp6 => &[],
    }
}
