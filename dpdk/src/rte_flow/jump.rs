//! Sending a port's packets from group 0 to group 1, for a driver whose group 0 is slow.
//!
//! mlx5 receives by flows of its own in group 0, and a packet that has jumped never returns to them.
//! So group 1 has a default flow, which is made before the jump and destroyed after it.

use std::ptr;
use std::sync::{Mutex, PoisonError};

use dpdk_sys as sys;

use super::actions::{END, action, with_queue_action};
use super::{Engine, Flow, Refusal};

/// The group that packets jump to.
pub(super) const FAST_GROUP: u32 = 1;

/// The two flows that lead a port's packets through [`FAST_GROUP`], for as long as it lasts.
#[derive(Debug)]
pub(super) struct Jump(
    /// In the order in which they were made. The lock only lets threads share an [`Engine`].
    Mutex<Vec<Flow>>,
);

impl Jump {
    /// Makes the jump at `root_level` of group 0, and the default flow at `default_level`, which
    /// must be below every other flow of the fast group.
    pub fn new(engine: &Engine, root_level: u16, default_level: u16) -> Result<Self, Refusal> {
        let default = with_queue_action(&engine.reception, |receive| {
            engine.create_for_all(FAST_GROUP, default_level, &[receive, END])
        })?;
        let target = sys::rte_flow_action_jump { group: FAST_GROUP };
        let to_target = action(sys::RTE_FLOW_ACTION_TYPE_JUMP, ptr::from_ref(&target));
        let jump = engine.create_for_all(0, root_level, &[to_target, END])?;
        Ok(Self(Mutex::new(vec![default, jump])))
    }
}

impl Drop for Jump {
    fn drop(&mut self) {
        let flows = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        while let Some(mut flow) = flows.pop() {
            if flow.destroy().is_err() {
                // A jump that stays needs its default flow. Both go when the device stops.
                flows.iter_mut().for_each(Flow::leave_in_device);
                return;
            }
        }
    }
}
