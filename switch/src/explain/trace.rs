//! One packet's way through the tables.

use datapath::Visit;
use flow::{Field, FieldMatch, Match, PortNo, RuleId, Time, packet};
use ofagent::tables::Tables;
use openflow::syntax::Text;
use serde::{Deserialize, Serialize};
use tcam_model::Role;

use super::Rule;
use crate::{Error, Observer};

/// What a packet would meet, and what would become of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    /// The packet's fields, in flow syntax.
    pub packet: String,
    /// What it meets, in order.
    pub steps: Vec<Step>,
    /// What becomes of it and of its copies.
    pub outcomes: Vec<Outcome>,
}

/// One station on a packet's way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "lowercase")]
pub enum Step {
    /// A lookup.
    Table {
        /// Where.
        table: u8,
        /// What the TCAM finds: a `rule`, a `piece`, a `path`, a `cover`, or a `miss`.
        tcam: String,
        /// The rule that wins, if any.
        rule: Option<Box<Rule>>,
    },
    /// A meter, which a traced packet always passes.
    Meter {
        /// Its number.
        meter: u32,
    },
    /// A bucket of a group.
    Group {
        /// The group's number.
        group: u32,
        /// The bucket's position, from 0.
        bucket: usize,
    },
}

/// The end of a packet or of a copy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "outcome", rename_all = "lowercase")]
pub enum Outcome {
    /// It leaves by a port, which may be the controller's.
    Output {
        /// The port, in flow syntax.
        port: String,
        /// Its fields by then.
        packet: String,
        /// Its bytes, in hexadecimal.
        frame: String,
    },
    /// It is dropped.
    Drop {
        /// The reason's key.
        reason: String,
        /// The reason in words.
        why: String,
    },
}

impl Observer {
    /// What would become of `frame` if it came from `in_port` now. Nothing is sent or counted.
    pub fn trace(&self, in_port: PortNo, frame: Vec<u8>) -> Result<Trace, Error> {
        let job = move |tables: &mut Tables, now| {
            let packet = fields(&frame, Some(in_port));
            let datapath::Trace { visits, sent, upcalls, dropped } =
                tables.trace(in_port, frame, now)?;
            let upcalls = upcalls.into_iter().map(|upcall| (PortNo::CONTROLLER, upcall.frame));
            let outputs = sent.into_iter().map(|sent| (sent.port, sent.frame)).chain(upcalls);
            let outputs = outputs.map(|(port, frame)| Outcome::Output {
                port: Text(&port).to_string(),
                packet: fields(&frame, None),
                frame: hex::encode(frame),
            });
            let drops = dropped.into_iter().map(|reason| Outcome::Drop {
                reason: reason.name().into(),
                why: reason.meaning().into(),
            });
            let path = path_of(tables, &visits);
            let steps = visits.into_iter().map(|visit| step(tables, visit, path, now)).collect();
            Some(Trace { packet, steps, outcomes: outputs.chain(drops).collect() })
        };
        self.agent.with_tables(job)?.ok_or(Error::NoSuchPort(in_port))
    }
}

/// The rules of the TCAM's path that serves a traced packet, if one does.
fn path_of<'a>(tables: &'a Tables, visits: &[Visit]) -> &'a [RuleId] {
    let Some(Visit::Table { table, key, .. }) = visits.first() else { return &[] };
    let path = tables.placement().tiers().cut_for(*table, key).filter(|cut| cut.is_path());
    path.map_or(&[], |path| &path.rules)
}

fn step(tables: &Tables, visit: Visit, path: &[RuleId], now: Time) -> Step {
    match visit {
        Visit::Table { table, key, rule } => {
            let tiers = tables.placement().tiers();
            let tcam = match tiers.tcam().lookup(table, &key) {
                _ if rule.is_some_and(|rule| path.contains(&rule)) => "path",
                _ if tiers.cut_for(table, &key).is_some() => "piece",
                Some(entry) if entry.role == Role::Rule => "rule",
                Some(_) => "cover",
                None => "miss",
            };
            let rule = rule.map(|id| Box::new(Rule::from(&tables.placed(id, now))));
            Step::Table { table: table.0, tcam: tcam.into(), rule }
        }
        Visit::Meter(meter) => Step::Meter { meter: meter.0 },
        Visit::Bucket(group, bucket) => Step::Group { group: group.0, bucket },
    }
}

/// The fields of a frame that are not zero, in flow syntax.
fn fields(frame: &[u8], in_port: Option<PortNo>) -> String {
    let key = packet::key(frame, in_port.unwrap_or(PortNo(0)));
    let mut conditions = Vec::new();
    for field in Field::ALL.into_iter().filter(|&field| field != Field::InPhyPort) {
        let so_far = Match::new(conditions.iter().copied()).unwrap_or_default();
        if key.get(field) != 0 && so_far.allows(field) {
            conditions.push(FieldMatch::exact(field, key.get(field)));
        }
    }
    Text(&Match::new(conditions).unwrap_or_default()).to_string()
}
