//! Group-mod and buckets.

use flow::{Bucket, Group, GroupId, GroupKind, PortNo};

use crate::error::GroupModFailed;
use crate::mods::command;
use crate::multipart::{MAX_COUNTERS, MAX_ENTRY_LEN};
use crate::wire::{Reader, Result, Wire, Writer, measure};
use crate::{Error, GroupMod};

impl GroupMod {
    /// Checks that the group would fit in the replies that describe it and count its packets.
    pub fn check_reportable(&self) -> Result<(), Error> {
        let (Self::Add(id, group) | Self::Modify(id, group)) = self else { return Ok(()) };
        let fits = group.buckets.len() <= MAX_COUNTERS
            && measure(|w| write_group(0, *id, group, w)) <= MAX_ENTRY_LEN;
        if fits { Ok(()) } else { Err(GroupModFailed::OutOfBuckets.into()) }
    }
}

impl Wire for GroupMod {
    fn read(r: &mut Reader) -> Result<Self> {
        let change = match r.get()? {
            command::ADD => Self::Add,
            command::MODIFY => Self::Modify,
            command::DELETE => return read_delete(r),
            _ => return Err(GroupModFailed::BadCommand.into()),
        };
        let (id, group) = read_group(r)?;
        Ok(change(checked(id)?, group))
    }

    fn write(&self, w: &mut Writer) {
        match self {
            Self::Add(id, group) => write_group(command::ADD, *id, group, w),
            Self::Modify(id, group) => write_group(command::MODIFY, *id, group, w),
            Self::Delete(id) => {
                w.put(&[command::DELETE, 0]);
                w.put(id);
            }
        }
    }
}

/// The type and the buckets of a delete mean nothing.
fn read_delete(r: &mut Reader) -> Result<GroupMod> {
    r.skip(2)?;
    let id = r.get()?;
    r.rest();
    Ok(GroupMod::Delete(if id == GroupId::ALL { id } else { checked(id)? }))
}

fn checked(id: GroupId) -> Result<GroupId> {
    if id <= GroupId::MAX { Ok(id) } else { Err(GroupModFailed::InvalidGroup.into()) }
}

/// Takes what follows the command of a group-mod, or the length of a group's description.
pub(crate) fn read_group(r: &mut Reader) -> Result<(GroupId, Group)> {
    use GroupKind::{All, FastFailover, Indirect, Select};
    let ([number, _], id) = (r.get::<[u8; 2]>()?, r.get()?);
    let kind = [All, Select, Indirect, FastFailover].into_iter().find(|&kind| kind as u8 == number);
    let kind = kind.ok_or(GroupModFailed::BadType)?;
    let mut buckets: Vec<Bucket> = r.blaming(GroupModFailed::BadBucket, Reader::get)?;
    if matches!(kind, Select | FastFailover) {
        buckets.iter_mut().for_each(|bucket| clear_unset_watches(bucket, kind));
    }
    Ok((id, Group { kind, buckets }))
}

/// Some controllers say "none" with port 0 or with all groups, neither of which can be watched. One
/// that leaves both fields of a select bucket zero does not mean group 0 either.
fn clear_unset_watches(bucket: &mut Bucket, kind: GroupKind) {
    let is_port_unset = bucket.watch_port.take_if(|port| *port == PortNo(0)).is_some();
    let is_zero_unset = is_port_unset && kind == GroupKind::Select;
    bucket.watch_group.take_if(|id| *id == GroupId::ALL || (is_zero_unset && *id == GroupId(0)));
}

/// Appends `first`, which is a command or a length, and then the group.
pub(crate) fn write_group(first: u16, id: GroupId, group: &Group, w: &mut Writer) {
    w.put(&first);
    w.put(&[group.kind as u8, 0]);
    w.put(&id);
    w.put(&group.buckets);
}

layout!(Bucket, length at 0 { +2, weight, watch_port, watch_group +4, actions });
