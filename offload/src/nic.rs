//! One NIC, and what it can be asked to do for a rule.

use datapath::{Passage, PortState};
use dpdk::rte_flow::{Abilities, Engine, Fate, Pattern, Refusal, Rewrite, foreign_field};
use flow::{Action, Instructions, Match, PortNo, TableId};

/// A port whose flow engine takes flows.
#[derive(Clone, Debug)]
pub struct Nic {
    pub(crate) number: PortNo,
    pub(crate) engine: Engine,
    pub(crate) abilities: Abilities,
    pub(crate) state: PortState,
    /// Whether its packets wait in the switch's output queues, which no NIC may pass by.
    pub(crate) is_shaped: bool,
}

/// Why no NIC is ever given a rule of this table and match, if so.
pub fn unfit(table: TableId, matches: &Match) -> Option<String> {
    match table.0 {
        0 => foreign_field(matches).map(|field| format!("no NIC is asked to match {field}")),
        _ => Some("a NIC is given rules of table 0 only".into()),
    }
}

impl Nic {
    /// Probes the port with this number. `peers` are the engines of the switch's other ports.
    pub fn probe(number: PortNo, mut engine: Engine, peers: &[Engine]) -> Result<Self, Refusal> {
        let abilities = engine.probe(peers)?;
        Ok(Self { number, engine, abilities, state: PortState::default(), is_shaped: false })
    }

    /// What it accepts.
    pub fn abilities(&self) -> &Abilities {
        &self.abilities
    }

    /// The patterns of the flows that mark the packets of `pattern` at this level, or what it lacks
    /// to take them.
    pub(crate) fn marking(&self, pattern: &Pattern, level: u16) -> Result<Vec<Pattern>, String> {
        let patterns = self.engine.marking_patterns(pattern);
        if patterns.is_empty() {
            return Err("a flow for this protocol would bar all flows for TCP, UDP and SCTP".into());
        }
        patterns.iter().try_for_each(|pattern| self.check(pattern, level))?;
        Ok(patterns)
    }

    fn check(&self, pattern: &Pattern, level: u16) -> Result<(), String> {
        let Abilities { fields, masked, levels, .. } = &self.abilities;
        for (field, has_mask) in pattern.compared() {
            if !fields.contains(field) {
                return Err(format!("it cannot match {field}"));
            } else if *has_mask && !masked.contains(field) {
                return Err(format!("it cannot match {field} under a mask"));
            }
        }
        match level < *levels {
            true => Ok(()),
            false => Err(format!("the rules above this one take all its {levels} priority levels")),
        }
    }

    /// What it would do to carry out `instructions` alone, if that is all of them and no lcore
    /// would do otherwise.
    pub(crate) fn fate(
        &self,
        pattern: &Pattern,
        instructions: &Instructions,
        nics: &[Nic],
    ) -> Option<(Fate, Passage)> {
        let domain = self.abilities.switching?.domain;
        let Instructions { meter: None, goto: None, apply, write, .. } = instructions else {
            return None;
        };
        let receives = !self.state.admin_down && !self.state.no_receive;
        let passage = |to| Passage { from: self.number, to };
        let (port, edits) = match (apply.split_last(), &write[..]) {
            _ if !receives || !pattern.is_tight() => return None,
            (None, []) => return Some((Fate::Drop, passage(None))),
            (Some((&Action::Output { port, .. }, edits)), []) => (port, edits),
            (_, &[Action::Output { port, .. }]) => (port, &apply[..]),
            _ => return None,
        };
        let exit = nics.iter().find(|nic| nic.number == port && port != self.number)?;
        let is_open = exit.state.is_live() && !exit.state.no_forward && !exit.is_shaped;
        let is_near = exit.abilities.switching.is_some_and(|other| other.domain == domain);
        // After a second tag, or a second pop, the pattern no longer describes the packet.
        let pops = edits.iter().filter(|&&edit| edit == Action::Edit(flow::Edit::PopVlan)).count();
        let rewrite = |action: &Action| match *action {
            Action::Edit(edit) => Rewrite::new(edit, pattern),
            _ => None,
        };
        let rewrites = edits.iter().map(rewrite).collect::<Option<_>>()?;
        (is_open && is_near && pops <= 1)
            .then(|| (Fate::Forward(rewrites, exit.engine.id()), passage(Some(port))))
    }
}
