//! What each message from a peer does.

use flow::TableId;
use openflow::error::{BadRequest, SwitchConfigFailed, TableModFailed};
use openflow::{Error, FlowMod, Fragments, Header, Message, Role, SwitchConfig, TableMod};

use super::buffers::buffer_of;
use super::dumpable;
use super::turn::{Task, Turn};

impl Turn<'_> {
    /// Carries out `message`, which was decoded from `frame`.
    pub fn handle(&mut self, header: &Header, message: Message, frame: &[u8]) -> Result<(), Error> {
        if changes_the_switch(&message) {
            self.check_not_slave()?;
            dumpable::check(&message, &self.switch.ports)?;
        }
        let (switch, now, xid) = (&mut *self.switch, self.now, header.xid);
        match message {
            Message::FlowMod(request) => self.flow_mod(&request)?,
            Message::GroupMod(request) => switch.tables.group_mod(&request, now)?,
            Message::MeterMod(request) => switch.tables.meter_mod(&request, now)?,
            Message::TableMod(request) => check_table_mod(request)?,
            Message::SetEviction(setting) => switch.tables.set_eviction(setting)?,
            Message::SetVacancy(setting) => switch.tables.set_vacancy(setting)?,
            Message::PortMod(request) => {
                switch.ports.check(&request)?;
                switch.ports.modify(&request, &mut switch.tables);
            }
            Message::PacketOut(request) => {
                switch.tables.check_packet_out(request.in_port, &request.actions)?;
                let buffer = request.buffer;
                let injection = switch.buffers.packet_out(request, now)?;
                switch.buffers.release(buffer);
                self.peer().tasks.push_back(Task::Inject(injection));
            }
            Message::BarrierRequest => self.confirm(xid, Message::BarrierReply),
            Message::SetConfig(config) => self.set_config(config)?,
            Message::SetAsync(events) => self.peer().interests.set_events(events),
            Message::MultipartRequest(part) => self.multipart(header, part)?,
            Message::BundleControl(control) => self.control_bundle(xid, control, frame)?,
            Message::BundleAdd(add) => self.add_to_bundle(&add, frame)?,
            Message::Error(report) => {
                let error = report.error;
                self.peer().complain(format_args!("the peer reports for xid {xid:#x}: {error}"));
            }
            Message::Hello(_) | Message::EchoReply(_) => {}
            question => {
                let reply = self.answer(question)?;
                self.peer().outbox.send(xid, &reply);
            }
        }
        Ok(())
    }

    /// Sends `reply` once everything that the peer has asked for is true in the datapath.
    pub fn confirm(&mut self, xid: u32, reply: Message) {
        if self.switch.tables.fast_tier_abilities().lags_commits {
            self.peer().tasks.push_back(Task::AwaitFastTier(None));
        }
        self.peer().tasks.push_back(Task::Confirm(xid, Box::new(reply)));
    }

    pub fn check_not_slave(&mut self) -> Result<(), Error> {
        match self.peer().interests.role {
            Role::Slave => Err(BadRequest::IsSlave.into()),
            _ => Ok(()),
        }
    }

    fn answer(&mut self, question: Message) -> Result<Message, Error> {
        let switch = &*self.switch;
        Ok(match question {
            Message::EchoRequest(data) => Message::EchoReply(data),
            Message::FeaturesRequest => {
                self.peer().interests.subscribe();
                Message::FeaturesReply(self.switch.features)
            }
            Message::GetConfigRequest => Message::GetConfigReply(SwitchConfig {
                fragments: switch.fragments,
                miss_send_len: self.peer().interests.miss_send_len,
            }),
            Message::QueueGetConfigRequest(port) => {
                Message::QueueGetConfigReply(switch.ports.queue_config(port)?)
            }
            Message::RoleRequest(request) => Message::RoleReply(self.change_role(request)?),
            Message::GetAsyncRequest => Message::GetAsyncReply(self.peer().interests.events()),
            Message::GetEvictionRequest(table) => {
                Message::GetEvictionReply(switch.tables.eviction(table)?)
            }
            Message::GetVacancyRequest(table) => {
                Message::GetVacancyReply(switch.tables.vacancy(table)?)
            }
            Message::Experimenter(unknown) => return Err(unknown.refusal()),
            _ => return Err(BadRequest::BadType.into()),
        })
    }

    /// A bad buffer id is an error, but the rule stays: the packets after that one need it.
    fn flow_mod(&mut self, request: &FlowMod) -> Result<(), Error> {
        self.switch.tables.flow_mod(request, self.now)?;
        self.switch.counts.flow_mods += 1;
        if let Some(buffer) = buffer_of(request) {
            let injection = self.switch.buffers.through_tables(buffer)?;
            self.switch.buffers.release(Some(buffer));
            self.peer().tasks.push_back(Task::Inject(injection));
        }
        Ok(())
    }

    /// The miss-send length is the connection's own, so a slave may set that.
    fn set_config(&mut self, config: SwitchConfig) -> Result<(), Error> {
        if config.fragments == Fragments::Reassemble {
            return Err(SwitchConfigFailed::BadFlags.into());
        }
        if config.fragments != self.switch.fragments {
            self.check_not_slave()?;
            self.switch.fragments = config.fragments;
        }
        self.peer().interests.set_miss_send_len(config.miss_send_len);
        Ok(())
    }
}

/// OpenFlow 1.3 has no table settings, so a table-mod can only be right or wrong.
pub(super) fn check_table_mod(request: TableMod) -> Result<(), Error> {
    let exists = request.table == TableId::ALL || request.table.index() < TableId::COUNT;
    if exists { Ok(()) } else { Err(TableModFailed::BadTable.into()) }
}

fn changes_the_switch(message: &Message) -> bool {
    matches!(
        message,
        Message::FlowMod(_)
            | Message::GroupMod(_)
            | Message::MeterMod(_)
            | Message::PortMod(_)
            | Message::TableMod(_)
            | Message::PacketOut(_)
            | Message::BundleControl(_)
            | Message::BundleAdd(_)
            | Message::SetEviction(_)
            | Message::SetVacancy(_)
    )
}
