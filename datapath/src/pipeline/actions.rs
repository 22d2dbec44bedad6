//! Running a list of actions on one packet.

use flow::Edit;
use flow::packet::EditError;

use super::Pass;
use super::flight::{Context, Flight, MAX_COPIES, Subject};
use crate::program::Op;
use crate::{Cause, DropReason, Path, Wire};

/// The packet is accounted for, and no further action may run on it.
pub(super) struct Stopped;

pub(super) type Outcome<T = ()> = Result<T, Stopped>;

impl<W: Wire> Pass<'_, W> {
    pub(super) fn run_packet_out(&mut self, mut packet: W::Packet, ops: &[Op]) {
        let mut flight = Flight::new(Path::Controller);
        let mut subject = Subject::new(&mut packet, &mut flight, Context::default());
        let (Ok(()) | Err(Stopped)) = self.run_list(ops, &mut subject, true);
        self.land(packet, &flight);
    }

    /// Runs `ops` in order. `last` says that nothing will look at the packet after them.
    #[inline]
    pub(super) fn run_list(
        &mut self,
        ops: &[Op],
        subject: &mut Subject<W::Packet>,
        last: bool,
    ) -> Outcome {
        for (index, op) in ops.iter().enumerate() {
            self.run_op(op, subject, last && index + 1 == ops.len())?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn run_op(
        &mut self,
        op: &Op,
        subject: &mut Subject<W::Packet>,
        last: bool,
    ) -> Outcome {
        if subject.flight.copies >= MAX_COPIES - 1 && op.has_outcome() {
            return self.stop_copying(subject.flight);
        }
        match *op {
            Op::Output(target) => self.output(subject, target),
            Op::Group(group) => self.run_group(group, subject, last),
            Op::SetQueue(queue) => subject.flight.queue = queue,
            Op::SetTunnel(id) => subject.context.tunnel_id = id,
            Op::InsertFlow(insertion) => self.tell_agent(subject, Cause::InsertFlow(insertion)),
            Op::Hold(hold) => self.hold(subject, hold),
            Op::Edit(edit) => return self.edit(subject, edit),
        }
        Ok(())
    }

    #[inline]
    fn edit(&mut self, subject: &mut Subject<W::Packet>, edit: Edit) -> Outcome {
        self.prepare_edit(subject);
        match subject.editor.apply(subject.packet, edit) {
            Ok(()) => Ok(()),
            Err(EditError::NoHeadroom) => self.stop(subject.flight, DropReason::NoHeadroom),
            Err(EditError::TtlExpired) => {
                if self.state.settings.report_invalid_ttl {
                    self.tell_controller(subject, Cause::InvalidTtl);
                }
                self.stop(subject.flight, DropReason::TtlExpired)
            }
        }
    }

    /// An earlier output must get the packet as it was.
    #[inline]
    pub(super) fn prepare_edit(&mut self, subject: &mut Subject<W::Packet>) {
        self.send_copy(subject.packet, subject.flight);
        subject.edited = true;
    }

    /// All that a packet would still have got counts as one drop.
    #[cold]
    fn stop_copying(&mut self, flight: &mut Flight) -> Outcome {
        if flight.copies != Flight::STOPPED {
            self.lose(flight, DropReason::TooManyBuckets);
            flight.copies = Flight::STOPPED;
        }
        Err(Stopped)
    }

    #[cold]
    pub(super) fn stop(&mut self, flight: &mut Flight, reason: DropReason) -> Outcome {
        self.lose(flight, reason);
        Err(Stopped)
    }
}
