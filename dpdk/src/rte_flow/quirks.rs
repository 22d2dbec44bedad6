//! What drivers do that `rte_flow_validate` does not reveal. It is known from their sources.

use dpdk_sys as sys;

use crate::port::{Ethdev, driver_name};

/// How a driver departs from the plain meaning of a flow. The default is not at all.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Quirks {
    /// It accepts a mask on some fields, and then compares the whole field or none of it: i40e on IP
    /// addresses and the traffic class, ice and iavf on Ethernet addresses and the traffic class.
    pub ignores_masks: bool,
    /// A flow sees one packet type only, which its last item names: not IP, TCP, UDP, SCTP or other
    /// IP. So `eth / ipv4` on i40e takes no TCP.
    pub separates_packet_types: bool,
    /// One flow for other IP makes it refuse every flow for TCP, UDP or SCTP, and the reverse.
    pub other_ip_excludes_transports: bool,
    /// Group 0 is the firmware's table, which takes flows slowly and has two or four priorities.
    pub has_slow_root_group: bool,
}

impl Quirks {
    pub fn of(ethdev: &Ethdev) -> Self {
        let flow_director =
            Self { ignores_masks: true, separates_packet_types: true, ..Self::default() };
        match driver_name(&ethdev.read(sys::rte_eth_dev_info_get)).to_bytes() {
            b"net_i40e" => flow_director,
            // An iavf flow is made by the kernel's ice driver, which has the same rule.
            b"net_ice" | b"net_iavf" => {
                Self { other_ip_excludes_transports: true, ..flow_director }
            }
            b"mlx5_pci" | b"mlx5_auxiliary" => {
                Self { has_slow_root_group: true, ..Self::default() }
            }
            _ => Self::default(),
        }
    }
}
