//! Keeps rules and groups out of the tables that would break `ovs-ofctl`'s dumps for no gain.
//!
//! Open vSwitch has 16-bit port numbers, and one higher number hides the rest of a dump. On a switch
//! without such ports, that number is a mistake, most often a reserved port of OpenFlow 1.0.

use flow::{Action, Field, PortNo};
use openflow::error::{BadAction, BadMatch, GroupModFailed};
use openflow::{Error, FlowMod, GroupMod, Message};

use super::port_table::PortTable;

/// The first number that Open vSwitch cannot give to a port.
const FIRST_WIDE_PORT: PortNo = PortNo(0xff00);

/// Refuses a flow-mod or group-mod that names such a port, unless the switch has one.
pub(super) fn check(message: &Message, ports: &PortTable) -> Result<(), Error> {
    let fault = match message {
        Message::FlowMod(request) if !request.command.is_delete() => fault_of_rule(request),
        Message::GroupMod(GroupMod::Add(_, group) | GroupMod::Modify(_, group)) => {
            group.buckets.iter().find_map(|bucket| match bucket.watch_port {
                Some(port) if is_wide(port) => Some(GroupModFailed::BadWatch.into()),
                _ => fault_of_actions(&bucket.actions),
            })
        }
        _ => None,
    };
    fault.filter(|_| !ports.numbers().any(is_wide)).map_or(Ok(()), Err)
}

fn fault_of_rule(request: &FlowMod) -> Option<Error> {
    match request.matches.get(Field::InPort) {
        Some(port) if is_wide(PortNo(port.value as u32)) => Some(BadMatch::BadValue.into()),
        _ => fault_of_actions(request.instructions.actions()),
    }
}

fn fault_of_actions<'a>(actions: impl IntoIterator<Item = &'a Action>) -> Option<Error> {
    let is_faulty =
        |action: &Action| matches!(*action, Action::Output { port, .. } if is_wide(port));
    actions.into_iter().any(is_faulty).then(|| BadAction::BadOutPort.into())
}

fn is_wide(port: PortNo) -> bool {
    (FIRST_WIDE_PORT..=PortNo::MAX).contains(&port)
}
