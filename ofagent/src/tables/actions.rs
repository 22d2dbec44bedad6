//! Which instructions and actions are accepted, and the error for each that is not.
//!
//! A port or queue that the switch lacks is accepted, as controllers install rules for all that
//! their configuration lists. Packets for such a port are dropped and counted.

use flow::{Action, GroupId, Hold, Instructions, PortNo, QueueId, TableId};
use openflow::error::{BadAction, BadInstruction, BadRequest, MeterModFailed};
use openflow::{Error, FlowMod};

use super::{Tables, exists, headers, meters};

impl Tables {
    /// Checks a packet-out's port and actions.
    pub fn check_packet_out(&self, in_port: PortNo, actions: &[Action]) -> Result<(), Error> {
        // The specification has only `CONTROLLER` for "no port". `ovs-ofctl` says `ANY`, and
        // controllers that leave the field unset say 0.
        let is_no_port = matches!(in_port, PortNo::CONTROLLER | PortNo::ANY | PortNo(0));
        if !(in_port.is_device() || is_no_port) {
            return Err(BadRequest::BadPort.into());
        }
        let to_tables = |a: &&Action| matches!(a, Action::Output { port: PortNo::TABLE, .. });
        self.check_actions(actions.iter().filter(|action| !to_tables(action)))
    }

    pub(super) fn check_instructions(&self, request: &FlowMod) -> Result<(), Error> {
        let instructions = &request.instructions;
        if instructions.goto.is_some_and(|next| next <= request.table || !exists(next)) {
            return Err(BadInstruction::BadTableId.into());
        }
        if let Some(meter) = instructions.meter {
            if !meters::is_ordinary(meter) {
                return Err(MeterModFailed::InvalidMeter.into());
            } else if !self.meters.contains_key(&meter) {
                return Err(MeterModFailed::UnknownMeter.into());
            }
        }
        let own = usize::from(begins_with_own_action(request)?);
        self.check_actions(instructions.actions().skip(own))?;
        if !headers::consistent(&request.matches, instructions) {
            return Err(BadAction::MatchInconsistent.into());
        }
        request.check_reportable()
    }

    /// Checks the actions of a rule or a bucket.
    pub(super) fn check_actions<'a>(
        &self,
        actions: impl IntoIterator<Item = &'a Action>,
    ) -> Result<(), Error> {
        let fault = actions.into_iter().find_map(|action| match *action {
            Action::Output { port, .. } if !is_destination(port) => Some(BadAction::BadOutPort),
            Action::Group(id) if self.groups.get(id).is_none() => Some(BadAction::BadOutGroup),
            Action::SetQueue(QueueId::ALL) => Some(BadAction::BadQueue),
            Action::InsertFlow(_) | Action::Hold(_) => Some(BadAction::UnsupportedOrder),
            _ => None,
        });
        fault.map_or(Ok(()), |fault| Err(fault.into()))
    }
}

/// Checks flowtier's own actions, which must see a packet before any other does.
fn begins_with_own_action(request: &FlowMod) -> Result<bool, Error> {
    let instructions = &request.instructions;
    match instructions.apply.first() {
        Some(Action::InsertFlow(copy))
            if !exists(copy.table) || instructions.goto.is_some_and(|next| next <= copy.table) =>
        {
            Err(BadAction::BadArgument.into())
        }
        Some(Action::Hold(hold)) if hold.tries == 0 || hold.time() > Hold::LONGEST => {
            Err(BadAction::BadArgument.into())
        }
        // Whatever else was done to the packet would be done again at each try.
        Some(&hold @ Action::Hold(_))
            if request.table != TableId(0) || *instructions != Instructions::apply([hold]) =>
        {
            Err(BadAction::UnsupportedOrder.into())
        }
        first => Ok(matches!(first, Some(Action::InsertFlow(_) | Action::Hold(_)))),
    }
}

fn is_destination(port: PortNo) -> bool {
    use PortNo as P;
    port.is_device() || matches!(port, P::IN_PORT | P::NORMAL | P::FLOOD | P::ALL | P::CONTROLLER)
}

/// The groups that `actions` forward to.
pub(super) fn groups_in<'a>(
    actions: impl Iterator<Item = &'a Action>,
) -> impl Iterator<Item = GroupId> {
    actions.filter_map(|action| if let Action::Group(id) = *action { Some(id) } else { None })
}

/// The ports that `actions` output to.
pub(super) fn ports_in<'a>(
    actions: impl Iterator<Item = &'a Action>,
) -> impl Iterator<Item = PortNo> {
    actions.filter_map(|action| match *action {
        Action::Output { port, .. } => Some(port),
        _ => None,
    })
}
