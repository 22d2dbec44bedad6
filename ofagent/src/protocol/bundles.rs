//! Bundles (ONF EXT-230): requests that are collected, and then take effect together or not at all.

use std::collections::BTreeMap;

use datapath::Injection;
use flow::{Action, GroupId, Time};
use openflow::error::BundleFailed;
use openflow::{BundleAdd, BundleCommand, BundleControl, BundleFlags, Error, GroupMod, Message};
use rustc_hash::FxHashSet;

use super::buffers::buffer_of;
use super::connection::Connection;
use super::dumpable;
use super::requests::check_table_mod;
use super::switch::Switch;
use super::turn::{Task, Turn};
use crate::limits::{BUNDLE_IDLE, BUNDLED_BYTES, BUNDLES};
use crate::tables::Change;

/// As much of a request as an error must quote.
const QUOTE: usize = 64;

/// The open bundles of one connection, by id.
#[derive(Default)]
pub(super) struct Bundles(BTreeMap<u32, Bundle>);

struct Bundle {
    flags: BundleFlags,
    closed: bool,
    touched: Time,
    /// The start of the request that opened it, which a timeout answers.
    opener: Vec<u8>,
    /// The requests that added to it, as they came: that is smaller than decoded.
    frames: Vec<u8>,
}

impl Bundles {
    fn bytes(&self) -> usize {
        self.0.values().map(|bundle| bundle.frames.len()).sum()
    }

    fn open(&mut self, id: u32, flags: BundleFlags, frame: &[u8], now: Time) -> Result<(), Error> {
        if self.0.remove(&id).is_some() {
            return Err(BundleFailed::BadId.into());
        }
        if self.0.len() >= BUNDLES {
            return Err(BundleFailed::OutOfBundles.into());
        }
        let opener = frame[..frame.len().min(QUOTE)].to_vec();
        self.0
            .insert(id, Bundle { flags, closed: false, touched: now, opener, frames: Vec::new() });
        Ok(())
    }

    /// Takes a bundle out. One that is named with other flags than its own is thereby discarded.
    fn take(&mut self, id: u32, flags: BundleFlags) -> Result<Bundle, Error> {
        let bundle = self.0.remove(&id).ok_or(BundleFailed::BadId)?;
        if bundle.flags == flags { Ok(bundle) } else { Err(BundleFailed::BadFlags.into()) }
    }

    /// A bundle to add to or to close. One that is closed already is discarded.
    fn edit(&mut self, id: u32, flags: BundleFlags, now: Time) -> Result<&mut Bundle, Error> {
        let bundle = self.take(id, flags)?;
        if bundle.closed {
            return Err(BundleFailed::BundleClosed.into());
        }
        Ok(self.0.entry(id).or_insert(Bundle { touched: now, ..bundle }))
    }
}

impl Bundle {
    fn frames(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.frames[..];
        std::iter::from_fn(move || rest.split_off(..openflow::frame_len(rest).ok()??))
    }

    fn messages(&self) -> Vec<Message> {
        let open = |frame| match Message::decode(frame) {
            Ok(Message::BundleAdd(add)) => *add.message,
            _ => unreachable!("each frame was decoded as a bundle-add when it came"),
        };
        self.frames().map(open).collect()
    }
}

impl Connection {
    pub fn expire_bundles(&mut self, now: Time) {
        let is_idle = |bundle: &Bundle| now - bundle.touched >= BUNDLE_IDLE;
        while let Some((&id, _)) = self.bundles.0.iter().find(|(_, bundle)| is_idle(bundle))
            && let Some(bundle) = self.bundles.0.remove(&id)
        {
            self.refuse(BundleFailed::Timeout.into(), &bundle.opener);
        }
    }
}

impl Turn<'_> {
    pub fn control_bundle(
        &mut self,
        xid: u32,
        request: BundleControl,
        frame: &[u8],
    ) -> Result<(), Error> {
        let (BundleControl { id, flags, .. }, now) = (request, self.now);
        let bundles = &mut self.peer().bundles;
        let command = match request.command {
            BundleCommand::OpenRequest => {
                bundles.open(id, flags, frame, now)?;
                BundleCommand::OpenReply
            }
            BundleCommand::CloseRequest => {
                bundles.edit(id, flags, now)?.closed = true;
                BundleCommand::CloseReply
            }
            BundleCommand::DiscardRequest => {
                bundles.0.remove(&id).ok_or(BundleFailed::BadId)?;
                BundleCommand::DiscardReply
            }
            BundleCommand::CommitRequest => {
                let bundle = bundles.take(id, flags)?;
                self.commit_bundle(&bundle)?;
                BundleCommand::CommitReply
            }
            _ => return Err(BundleFailed::BadType.into()),
        };
        self.confirm(xid, Message::BundleControl(BundleControl { command, ..request }));
        Ok(())
    }

    /// Adds to a bundle, which it opens if need be.
    pub fn add_to_bundle(&mut self, add: &BundleAdd, frame: &[u8]) -> Result<(), Error> {
        let direct = matches!(
            *add.message,
            Message::PortMod(_) | Message::TableMod(_) | Message::PacketOut(_)
        );
        if !direct && change(&add.message).is_none() {
            return Err(BundleFailed::MsgUnsup.into());
        }
        dumpable::check(&add.message, &self.switch.ports)?;
        let held: usize = self.connections.iter().map(|peer| peer.bundles.bytes()).sum();
        if held + frame.len() > BUNDLED_BYTES {
            return Err(BundleFailed::MsgTooMany.into());
        }
        let (now, bundles) = (self.now, &mut self.peer().bundles);
        if !bundles.0.contains_key(&add.id) {
            bundles.open(add.id, add.flags, frame, now)?;
        }
        bundles.edit(add.id, add.flags, now)?.frames.extend_from_slice(frame);
        Ok(())
    }

    /// The request that fails gets its own error, before the commit gets one.
    fn commit_bundle(&mut self, bundle: &Bundle) -> Result<(), Error> {
        match self.switch.apply_bundle(&bundle.messages(), self.now) {
            Ok(packets) => {
                self.peer().tasks.extend(packets.into_iter().map(Task::Inject));
                Ok(())
            }
            Err((at, error)) => {
                self.refuse(error, bundle.frames().nth(at).unwrap_or_default());
                Err(BundleFailed::MsgFailed.into())
            }
        }
    }
}

impl Switch {
    /// Gives the packets to send afterwards, or the position of a request that fails.
    fn apply_bundle(
        &mut self,
        messages: &[Message],
        now: Time,
    ) -> Result<Vec<Injection>, (usize, Error)> {
        let (mut packets, mut new_groups) = (Vec::new(), FxHashSet::default());
        for (at, message) in messages.iter().enumerate() {
            packets.extend(self.prepare(message, &mut new_groups, now).map_err(|why| (at, why))?);
        }
        self.tables.bundle(messages.iter().filter_map(change), now).map_err(|(nth, error)| {
            let mut positions = (0..messages.len()).filter(|&at| change(&messages[at]).is_some());
            (positions.nth(nth).unwrap_or_default(), error)
        })?;
        for message in messages {
            match message {
                Message::PortMod(request) => self.ports.modify(request, &mut self.tables),
                Message::PacketOut(request) => self.buffers.release(request.buffer),
                Message::FlowMod(request) => {
                    self.buffers.release(buffer_of(request));
                    self.counts.flow_mods += 1;
                }
                _ => {}
            }
        }
        Ok(packets)
    }

    /// Checks what the tables cannot roll back, and gives the packet that a request sends.
    fn prepare(
        &mut self,
        message: &Message,
        new_groups: &mut FxHashSet<GroupId>,
        now: Time,
    ) -> Result<Option<Injection>, Error> {
        match message {
            Message::FlowMod(request) => {
                return buffer_of(request).map(|id| self.buffers.through_tables(id)).transpose();
            }
            Message::PacketOut(request) => {
                let mut actions = request.actions.clone();
                actions.retain(
                    |action| !matches!(action, Action::Group(id) if new_groups.contains(id)),
                );
                self.tables.check_packet_out(request.in_port, &actions)?;
                return self.buffers.packet_out(request.clone(), now).map(Some);
            }
            Message::GroupMod(GroupMod::Add(id, _)) => new_groups.extend([*id]),
            Message::PortMod(request) => self.ports.check(request)?,
            Message::TableMod(request) => check_table_mod(*request)?,
            _ => {}
        }
        Ok(None)
    }
}

fn change(message: &Message) -> Option<Change<'_>> {
    match message {
        Message::FlowMod(request) => Some(Change::Flow(request)),
        Message::GroupMod(request) => Some(Change::Group(request)),
        Message::MeterMod(request) => Some(Change::Meter(request)),
        _ => None,
    }
}
