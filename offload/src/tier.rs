//! What every fast tier offers the agent.
//!
//! Placement decides what goes in, and has already worked out the covers, pieces and paths. A back
//! end only carries that out. The contract:
//!
//! - [`FastTier::install`] and [`FastTier::remove`] only take note. The back end acts in the next
//!   [`FastTier::update`], which comes before every commit, and reads each entry from the [`Tiers`]
//!   as they are then. A change that was taken back meanwhile costs it nothing.
//! - The lcores' software table has every rule, so it is always right to leave a packet to them.
//! - Each packet that the back end serves is counted in the datapath's [`Control`], at once or in a
//!   later update. [`FastTier::complete_until`] says how late.

use std::any::Any;

use datapath::{Control, PortState, Settings};
use flow::{CoverMapId, CutId, Match, PortNo, RuleId, TableId, Time};
use placement::{Config, CutLimits, Reading, Tiers};

/// Something that takes slots in the fast tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Entry {
    /// The covers that some pieces share. It goes with the last of them, and is never removed.
    CoverMap(CoverMapId),
    /// A whole rule, or its cover while software serves it.
    Rule(RuleId),
    /// A piece of a rule, or a path through several tables.
    Cut(CutId),
}

/// What a fast tier can do. The default takes whole rules only, at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Abilities {
    /// The pieces and paths that it holds.
    pub cuts: CutLimits,
    /// Whether software serves a rule until the back end [confirms](Verdict::Confirm) it.
    pub confirms_rules: bool,
    /// Whether packets can still follow an old rule after a commit, so that barriers must wait for
    /// [`FastTier::is_in_force`].
    pub lags_commits: bool,
}

/// What placement must be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The fast tier has taken this rule.
    Confirm(RuleId),
    /// It has not.
    Refuse(RuleId),
    /// It may be offered the rule again.
    Pardon(RuleId),
    /// It holds no more than it does now, or may be taken to hold all its slots again.
    Limit(bool),
}

/// Names the changes up to some update.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Checkpoint(pub u64);

/// What a device holds, and has refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// The flows that mark packets.
    pub marking_flows: u64,
    /// The flows that drop or forward them.
    pub switching_flows: u64,
    /// How often a rule was left in software.
    pub refusals: u64,
}

/// A back end: something that serves the packets of a few entries faster than the software table.
pub trait FastTier: Any + Send {
    /// Prepares the datapath, and says what the back end can do under these settings. It is called
    /// before the first rule, and whenever the settings change.
    fn configure(&mut self, config: &Config, control: &mut Control) -> Abilities;

    /// Why it can never hold a rule of this table and match, if so.
    fn unfit(&self, _table: TableId, _matches: &Match) -> Option<String> {
        None
    }

    /// Notes that an entry is new or has changed.
    fn install(&mut self, entry: Entry, tiers: &Tiers);

    /// Notes that an entry is to go, if there is one.
    fn remove(&mut self, entry: Entry, tiers: &Tiers);

    /// Acts on what it has noted, and takes in what its device has done. The caller tells placement
    /// the verdicts and calls it again, until there are none; then it commits.
    fn update(&mut self, tiers: &Tiers, control: &mut Control, now: Time) -> Vec<Verdict>;

    /// Lets some of the rules that it has refused be offered again. It is called once in a tick.
    fn retries(&mut self, _now: Time) -> Vec<Verdict> {
        Vec::new()
    }

    /// Names the changes up to the latest update.
    fn checkpoint(&self) -> Checkpoint {
        Checkpoint::default()
    }

    /// Whether no packet can follow a rule as it was before a committed checkpoint.
    fn is_in_force(&self, _checkpoint: Checkpoint) -> bool {
        true
    }

    /// What a cut has served since it was installed.
    fn read_cut(&self, _cut: CutId, _control: &Control) -> Reading {
        Reading::default()
    }

    /// The time up to which all of a rule's packets are counted, if some may not be yet.
    fn complete_until(&self, _rule: RuleId) -> Option<Time> {
        None
    }

    /// Notes that a rule's counters were reset, so that what it has yet to report is from before.
    fn reset_counters(&mut self, _rule: RuleId) {}

    /// Notes what a port may do. This matters to a back end that forwards by itself.
    fn set_port(&mut self, _port: PortNo, _state: PortState) {}

    /// Notes that a port is about to go.
    fn remove_port(&mut self, _port: PortNo, _tiers: &Tiers, _control: &mut Control) {}

    /// Notes switch-wide behaviour.
    fn set_settings(&mut self, _settings: Settings) {}

    /// What its device does with a rule, or why it does not.
    fn explain(&self, _rule: RuleId) -> Option<String> {
        None
    }

    /// What its device holds, if it has one.
    fn counts(&self) -> Option<Counts> {
        None
    }
}
