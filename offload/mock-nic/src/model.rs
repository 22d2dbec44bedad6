//! The habits of real drivers that [`Traits`] cannot describe, as their sources in DPDK 22.11 have them.

use std::ffi::CStr;

use crate::decode::{Action, Flow};
use crate::headers::{self, Header};
use crate::ops::Refusal;
use crate::{Masks, Traits};

/// The priorities of mlx5's group 0, on the devices that have the most.
const MLX5_ROOT_LEVELS: u32 = 4;
const MLX5_LEVELS: u32 = 21844;

/// The driver that a board stands in for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// None. It has one group, and a flow means what it says.
    Plain,
    /// A flow sees one packet type, and all flows of a type compare the same fields.
    I40e,
    /// As [`Model::I40e`], but a flow for other IP sees all IP, and excludes the transports' flows.
    Ice,
    /// Group 0 has few priorities, and the other groups drop what no flow takes.
    Mlx5,
    /// [`Model::Mlx5`] in a process without `CAP_SYS_RAWIO`, which can make flows in group 0 only.
    Mlx5WithoutRawIo,
}

/// What a flow director files flows and packets under.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PacketType {
    network: Option<Header>,
    transport: Option<Header>,
}

impl PacketType {
    fn of(headers: impl Iterator<Item = Header> + Clone) -> Self {
        let find = |wanted: &[Header]| headers.clone().find(|header| wanted.contains(header));
        Self {
            network: find(&[Header::Ipv4, Header::Ipv6]),
            transport: find(&[Header::Tcp, Header::Udp, Header::Sctp]),
        }
    }

    fn of_flow(flow: &Flow) -> Self {
        Self::of(flow.items.iter().map(|item| item.header))
    }

    fn of_frame(frame: &[u8]) -> Self {
        Self::of(headers::find(frame).iter().map(|&(header, _)| header))
    }
}

impl Model {
    pub(crate) fn driver_name(self) -> Option<&'static CStr> {
        match self {
            Self::Plain => None,
            Self::I40e => Some(c"net_i40e"),
            Self::Ice => Some(c"net_ice"),
            Self::Mlx5 | Self::Mlx5WithoutRawIo => Some(c"mlx5_pci"),
        }
    }

    pub(crate) fn traits(self) -> Traits {
        match self {
            Self::Plain => Traits::RICH,
            Self::I40e => Traits { masks: Masks::Ignored, ..Traits::EXACT },
            Self::Ice => Traits::EXACT,
            Self::Mlx5 | Self::Mlx5WithoutRawIo => Traits { levels: MLX5_LEVELS, ..Traits::RICH },
        }
    }

    /// What the driver refuses whatever flows it has.
    pub(crate) fn validate(self, flow: &Flow) -> Result<(), Refusal> {
        let has_groups = matches!(self, Self::Mlx5 | Self::Mlx5WithoutRawIo);
        let is_in_root = flow.group == 0 && !flow.transfers;
        if !has_groups && uses_groups(flow) {
            Err((libc::ENOTSUP, c"no groups"))
        } else if has_groups && is_in_root && flow.priority >= MLX5_ROOT_LEVELS {
            Err((libc::ENOTSUP, c"priority out of range"))
        } else {
            Ok(())
        }
    }

    /// What it refuses only when asked to make the flow, beside the port's `others`.
    pub(crate) fn allow_beside<'a>(
        self,
        flow: &Flow,
        others: impl Iterator<Item = &'a Flow>,
    ) -> Result<(), Refusal> {
        if self == Self::Mlx5WithoutRawIo && uses_groups(flow) {
            return Err((libc::EPERM, c"cannot create table"));
        }
        let own = PacketType::of_flow(flow);
        for other in others.filter(|_| matches!(self, Self::I40e | Self::Ice)) {
            let theirs = PacketType::of_flow(other);
            if own == theirs && input_set(flow) != input_set(other) {
                return Err((libc::EINVAL, c"conflict with the input set of another flow"));
            }
            let is_one_other_ip = own.transport.is_none() != theirs.transport.is_none();
            if self == Self::Ice && own.network == theirs.network && is_one_other_ip {
                return Err((libc::EINVAL, c"conflict with the profile of another flow"));
            }
        }
        Ok(())
    }

    /// Whether the device compares `frame` with `flow` at all.
    pub(crate) fn shows(self, frame: &[u8], flow: &Flow) -> bool {
        match self {
            Self::I40e => PacketType::of_frame(frame) == PacketType::of_flow(flow),
            Self::Ice => PacketType::of_frame(frame).network == PacketType::of_flow(flow).network,
            Self::Plain | Self::Mlx5 | Self::Mlx5WithoutRawIo => true,
        }
    }
}

fn uses_groups(flow: &Flow) -> bool {
    flow.group != 0 || flow.actions.iter().any(|action| matches!(action, Action::Jump(_)))
}

/// The bits that a flow compares.
fn input_set(flow: &Flow) -> Vec<(Header, &[u8])> {
    let compared = flow.items.iter().filter(|item| !item.mask.is_empty());
    compared.map(|item| (item.header, &item.mask[..])).collect()
}
