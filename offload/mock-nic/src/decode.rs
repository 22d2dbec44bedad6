//! Reads the C structures of a flow.

use std::slice;

use flow::{Edit, Field};

use crate::headers::Header;
use crate::ops::Refusal;
use crate::sys;

#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    pub header: Header,
    /// Both are empty if it compares nothing.
    pub spec: Vec<u8>,
    pub mask: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Mark(u32),
    Queue,
    Count(usize),
    Edit(Edit),
    Drop,
    Port(u16),
    Jump(u32),
}

#[derive(Clone, Debug)]
pub struct Flow {
    pub transfers: bool,
    pub group: u32,
    pub priority: u32,
    /// The port that its pattern names.
    pub from: Option<u16>,
    pub items: Vec<Item>,
    pub actions: Vec<Action>,
}

/// # Safety
/// Both lists must end with their `END`, and point to what their types call for.
pub unsafe fn flow(
    attributes: &sys::rte_flow_attr,
    items: *const sys::rte_flow_item,
    actions: *const sys::rte_flow_action,
) -> Result<Flow, Refusal> {
    if attributes.egress() == 1 || attributes.ingress() == attributes.transfer() {
        return Err((libc::EINVAL, c"bad attributes"));
    }
    let mut flow = Flow {
        transfers: attributes.transfer() == 1,
        group: attributes.group,
        priority: attributes.priority,
        from: None,
        items: Vec::new(),
        actions: Vec::new(),
    };
    // SAFETY: by this function's contract.
    unsafe {
        for item in (0..)
            .map(|at| &*items.add(at))
            .take_while(|item| item.type_ != sys::RTE_FLOW_ITEM_TYPE_END)
        {
            if item.type_ == sys::RTE_FLOW_ITEM_TYPE_REPRESENTED_PORT {
                let [spec, mask] = [item.spec, item.mask]
                    .map(|own| (*own.cast::<sys::rte_flow_item_ethdev>()).port_id);
                flow.from = (mask == u16::MAX).then_some(spec);
                continue;
            }
            let header = Header::of_item(item.type_).ok_or((libc::ENOTSUP, c"unknown item"))?;
            let [spec, mask] = [item.spec, item.mask].map(|own| match item.spec.is_null() {
                true => Vec::new(),
                false => slice::from_raw_parts(own.cast(), header.len()).to_vec(),
            });
            flow.items.push(Item { header, spec, mask });
        }
        for own in (0..)
            .map(|at| &*actions.add(at))
            .take_while(|own| own.type_ != sys::RTE_FLOW_ACTION_TYPE_END)
        {
            let is_tcp = flow.items.iter().any(|item| item.header == Header::Tcp);
            flow.actions.push(action(own, is_tcp).ok_or((libc::ENOTSUP, c"unknown action"))?);
        }
    }
    Ok(flow)
}

/// # Safety
/// Its configuration must be what its type calls for.
unsafe fn action(action: &sys::rte_flow_action, is_tcp: bool) -> Option<Action> {
    let set = |field, value: u128| Action::Edit(Edit::SetField(field, value));
    let conf = action.conf;
    // SAFETY: by this function's contract.
    unsafe {
        let mac = || (*conf.cast::<sys::rte_flow_action_set_mac>()).mac_addr;
        let mac = || mac().into_iter().fold(0, |number, byte| number << 8 | u128::from(byte));
        let ipv4 =
            || u32::from_be((*conf.cast::<sys::rte_flow_action_set_ipv4>()).ipv4_addr).into();
        let port = || u16::from_be((*conf.cast::<sys::rte_flow_action_set_tp>()).port).into();
        Some(match action.type_ {
            sys::RTE_FLOW_ACTION_TYPE_MARK => {
                Action::Mark((*conf.cast::<sys::rte_flow_action_mark>()).id)
            }
            sys::RTE_FLOW_ACTION_TYPE_QUEUE | sys::RTE_FLOW_ACTION_TYPE_RSS => Action::Queue,
            sys::RTE_FLOW_ACTION_TYPE_INDIRECT => Action::Count(conf.addr()),
            sys::RTE_FLOW_ACTION_TYPE_JUMP => {
                Action::Jump((*conf.cast::<sys::rte_flow_action_jump>()).group)
            }
            sys::RTE_FLOW_ACTION_TYPE_DROP => Action::Drop,
            sys::RTE_FLOW_ACTION_TYPE_REPRESENTED_PORT => {
                Action::Port((*conf.cast::<sys::rte_flow_action_ethdev>()).port_id)
            }
            sys::RTE_FLOW_ACTION_TYPE_OF_POP_VLAN => Action::Edit(Edit::PopVlan),
            sys::RTE_FLOW_ACTION_TYPE_SET_MAC_SRC => set(Field::EthSrc, mac()),
            sys::RTE_FLOW_ACTION_TYPE_SET_MAC_DST => set(Field::EthDst, mac()),
            sys::RTE_FLOW_ACTION_TYPE_SET_IPV4_SRC => set(Field::Ipv4Src, ipv4()),
            sys::RTE_FLOW_ACTION_TYPE_SET_IPV4_DST => set(Field::Ipv4Dst, ipv4()),
            sys::RTE_FLOW_ACTION_TYPE_SET_TP_SRC => {
                set(if is_tcp { Field::TcpSrc } else { Field::UdpSrc }, port())
            }
            sys::RTE_FLOW_ACTION_TYPE_SET_TP_DST => {
                set(if is_tcp { Field::TcpDst } else { Field::UdpDst }, port())
            }
            _ => return None,
        })
    }
}
