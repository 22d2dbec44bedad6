//! Actions.

use flow::{Action, Edit, Field, FieldMatch, Hold, InsertFlow, VLAN_PRESENT, ether_type};

use crate::ONF;
use crate::error::BadAction;
use crate::oxm::Oxm;
use crate::wire::{EXPERIMENTER, Reader, Result, Wire, Writer};

numbered! {
    /// The type of an action.
    pub enum ActionKind in u16, else BadAction::BadType {
        /// Output to a port.
        Output = 0,
        /// Copy the TTL outwards.
        CopyTtlOut = 11,
        /// Copy the TTL inwards.
        CopyTtlIn = 12,
        /// Set the MPLS TTL.
        SetMplsTtl = 15,
        /// Lower the MPLS TTL.
        DecMplsTtl = 16,
        /// Push a VLAN tag.
        PushVlan = 17,
        /// Pop a VLAN tag.
        PopVlan = 18,
        /// Push an MPLS label.
        PushMpls = 19,
        /// Pop an MPLS label.
        PopMpls = 20,
        /// Choose a queue.
        SetQueue = 21,
        /// Forward to a group.
        Group = 22,
        /// Set the IP TTL.
        SetNwTtl = 23,
        /// Lower the IP TTL.
        DecNwTtl = 24,
        /// Set a field.
        SetField = 25,
        /// Push a PBB header.
        PushPbb = 26,
        /// Pop a PBB header.
        PopPbb = 27,
    }
}

impl ActionKind {
    /// The type of `action`, unless it is an experimenter's.
    pub fn of(action: &Action) -> Option<Self> {
        Some(match action {
            Action::InsertFlow(_) | Action::Hold(_) => return None,
            Action::Output { .. } => Self::Output,
            Action::Group(_) => Self::Group,
            Action::SetQueue(_) => Self::SetQueue,
            Action::Edit(Edit::CopyTtlOut) => Self::CopyTtlOut,
            Action::Edit(Edit::CopyTtlIn) => Self::CopyTtlIn,
            Action::Edit(Edit::SetMplsTtl(_)) => Self::SetMplsTtl,
            Action::Edit(Edit::DecMplsTtl) => Self::DecMplsTtl,
            Action::Edit(Edit::SetNwTtl(_)) => Self::SetNwTtl,
            Action::Edit(Edit::DecNwTtl) => Self::DecNwTtl,
            Action::Edit(Edit::PushVlan(_)) => Self::PushVlan,
            Action::Edit(Edit::PopVlan) => Self::PopVlan,
            Action::Edit(Edit::PushMpls(_)) => Self::PushMpls,
            Action::Edit(Edit::PopMpls(_)) => Self::PopMpls,
            Action::Edit(Edit::PushPbb(_)) => Self::PushPbb,
            Action::Edit(Edit::PopPbb) => Self::PopPbb,
            Action::Edit(Edit::SetField(..)) => Self::SetField,
        })
    }
}

/// flowtier's experimenter id: the locally administered OUI 02-46-54.
const FLOWTIER: u32 = 0x0002_4654;
const INSERT_FLOW: u16 = 1;
const HOLD: u16 = 2;

/// The length of an output action, which is the usual kind.
const OUTPUT_LEN: usize = 16;

impl Wire for Action {
    #[inline]
    fn read(r: &mut Reader) -> Result<Self> {
        let (kind, mut r) = r.blaming(BadAction::BadLen, Reader::tlv)?;
        let action = match kind {
            EXPERIMENTER => read_experimenter(&mut r)?,
            _ => read_arguments(ActionKind::from_number(kind)?, &mut r)?,
        };
        r.end_padded()?;
        Ok(action)
    }

    fn write(&self, w: &mut Writer) {
        w.tlv(ActionKind::of(self).map_or(EXPERIMENTER, |kind| kind as u16), |w| match self {
            Action::Output { port, max_len } => {
                w.put(port);
                w.put(max_len);
            }
            Action::Group(group) => w.put(group),
            Action::SetQueue(queue) => w.put(queue),
            Action::Edit(edit) => write_edit(edit, w),
            Action::InsertFlow(InsertFlow { table, priority, idle_timeout }) => {
                w.put(&FLOWTIER);
                w.put(&[INSERT_FLOW, *priority, *idle_timeout]);
                w.put(table);
            }
            Action::Hold(Hold { tries, micros }) => {
                w.put(&FLOWTIER);
                w.put(&[HOLD, *tries]);
                w.put(micros);
            }
        });
    }

    /// A table keeps millions of these lists, so they are given no spare room.
    fn read_all(r: &mut Reader) -> Result<Vec<Self>> {
        let mut actions = Vec::with_capacity(r.len().div_ceil(OUTPUT_LEN));
        while !r.is_empty() {
            actions.push(r.get()?);
        }
        actions.shrink_to_fit();
        Ok(actions)
    }
}

#[inline]
fn read_arguments(kind: ActionKind, r: &mut Reader) -> Result<Action> {
    use ether_type::{MPLS, MPLS_MULTICAST, PBB, QINQ, VLAN};
    Ok(Action::Edit(match kind {
        ActionKind::Output => return Ok(Action::Output { port: r.get()?, max_len: r.get()? }),
        ActionKind::Group => return r.get().map(Action::Group),
        ActionKind::SetQueue => return r.get().map(Action::SetQueue),
        ActionKind::CopyTtlOut => Edit::CopyTtlOut,
        ActionKind::CopyTtlIn => Edit::CopyTtlIn,
        ActionKind::SetMplsTtl => Edit::SetMplsTtl(r.get()?),
        ActionKind::DecMplsTtl => Edit::DecMplsTtl,
        ActionKind::SetNwTtl => Edit::SetNwTtl(r.get()?),
        ActionKind::DecNwTtl => Edit::DecNwTtl,
        ActionKind::PushVlan => Edit::PushVlan(read_tag_type(r, &[VLAN, QINQ])?),
        ActionKind::PopVlan => Edit::PopVlan,
        ActionKind::PushMpls => Edit::PushMpls(read_tag_type(r, &[MPLS, MPLS_MULTICAST])?),
        ActionKind::PopMpls => Edit::PopMpls(r.get()?),
        ActionKind::PushPbb => Edit::PushPbb(read_tag_type(r, &[PBB])?),
        ActionKind::PopPbb => Edit::PopPbb,
        ActionKind::SetField => r.blaming(BadAction::BadSetLen, read_set_field)?,
    }))
}

fn read_experimenter(r: &mut Reader) -> Result<Action> {
    match r.get()? {
        FLOWTIER => {}
        ONF => return Err(BadAction::BadExpType.into()),
        _ => return Err(BadAction::BadExperimenter.into()),
    }
    Ok(match r.get()? {
        INSERT_FLOW => {
            let [priority, idle_timeout] = r.get()?;
            Action::InsertFlow(InsertFlow { priority, idle_timeout, table: r.get()? })
        }
        HOLD => Action::Hold(Hold { tries: r.get()?, micros: r.get()? }),
        _ => return Err(BadAction::BadExpType.into()),
    })
}

fn read_tag_type(r: &mut Reader, allowed: &[u16]) -> Result<u16> {
    let ether_type = r.get()?;
    if allowed.contains(&ether_type) { Ok(ether_type) } else { Err(BadAction::BadArgument.into()) }
}

fn read_set_field(r: &mut Reader) -> Result<Edit> {
    let oxm = Oxm::read(r)?;
    let field = oxm.header.field().filter(|field| field.spec().writable);
    let field = field.ok_or(BadAction::BadSetType)?;
    let FieldMatch { value, .. } = oxm.condition(field).ok_or(BadAction::BadSetLen)?;
    if oxm.header.is_masked() || value > field.full_mask() {
        return Err(BadAction::BadSetArgument.into());
    }
    r.end_padded()?;
    Ok(Edit::SetField(field, value))
}

fn write_edit(edit: &Edit, w: &mut Writer) {
    match edit {
        Edit::SetMplsTtl(ttl) | Edit::SetNwTtl(ttl) => w.put(ttl),
        Edit::PushVlan(ether_type)
        | Edit::PushMpls(ether_type)
        | Edit::PopMpls(ether_type)
        | Edit::PushPbb(ether_type) => w.put(ether_type),
        // Controllers send a VLAN id with or without the present bit, and `ovs-ofctl` needs it.
        Edit::SetField(Field::VlanVid, id) => {
            w.put(&FieldMatch::exact(Field::VlanVid, id | u128::from(VLAN_PRESENT)));
        }
        Edit::SetField(field, value) => w.put(&FieldMatch::exact(*field, *value)),
        Edit::CopyTtlOut
        | Edit::CopyTtlIn
        | Edit::DecMplsTtl
        | Edit::DecNwTtl
        | Edit::PopVlan
        | Edit::PopPbb => {}
    }
}
