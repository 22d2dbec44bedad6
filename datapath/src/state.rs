//! What lcores read, and the changes that the agent makes to it.
//!
//! There are two copies of the [`State`]. Lcores read one while the agent changes the other; then
//! they swap, and once every lcore has left the first, it gets the same changes. So the tables are
//! plain single-threaded structures, a commit is atomic, and its cost follows the change.

use std::sync::Arc;

use classifier::{Classifier, Forest, Hit, Place, Plan};
use flow::packet::Parser;
use flow::{
    CoverMap, CoverMapId, GroupId, Match, MeterId, PortNo, RuleId, TableId, WORDS, WordSet,
};
use left_right::Absorb;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::Config;
use crate::counters::RulePage;
use crate::group::GroupEntry;
use crate::marks::{Marks, Meaning};
use crate::meter::MeterEntry;
use crate::program::Program;
use crate::programs::ProgramId;
use crate::tcam::{CutSlot, PathSummary, Piece, Steps, Tcam};

/// How many changes it takes for a cache line to arrive.
const PREFETCH_LEAD: usize = 8;

/// Switch-wide behaviour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// Drop IP fragments before the first table.
    pub drop_fragments: bool,
    /// Send a packet whose TTL runs out to the agent.
    pub report_invalid_ttl: bool,
    /// Pass the tables by, and act as an ordinary Ethernet switch.
    pub standalone: bool,
}

/// What a port may do. The default allows everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortState {
    /// It is switched off: it neither receives nor forwards, and is not live.
    pub admin_down: bool,
    /// It has no link: it does not forward, and is not live.
    pub link_down: bool,
    /// What it receives is dropped.
    pub no_receive: bool,
    /// What is sent to it is dropped.
    pub no_forward: bool,
    /// What it receives causes no packet-in by a table-miss rule.
    pub no_packet_in: bool,
}

impl PortState {
    /// Whether a bucket that watches the port may be used.
    pub fn is_live(&self) -> bool {
        !self.admin_down && !self.link_down
    }

    pub(crate) fn receives(&self) -> bool {
        !self.admin_down && !self.no_receive
    }

    pub(crate) fn forwards(&self) -> bool {
        self.is_live() && !self.no_forward
    }
}

#[derive(Clone)]
pub(crate) struct State {
    pub settings: Settings,
    pub ports: Vec<PortState>,
    /// The number of the port at each position.
    pub numbers: Vec<PortNo>,
    /// `None` unless NICs are the fast tier.
    pub marks: Option<Marks>,
    pub tcam: Tcam,
    /// The software table of each flow table. It keeps the TCAM's rules too, so that a migration
    /// leaves it alone and an lcore may bypass the TCAM. A hit's payload is its program.
    pub tables: Vec<Classifier>,
    /// The rules of priority 0 that match every packet.
    pub miss_rules: FxHashSet<RuleId>,
    /// Reads the key words that some rule needs.
    pub parser: Parser,
    pub programs: Vec<Program>,
    pub groups: FxHashMap<GroupId, Arc<GroupEntry>>,
    pub meters: FxHashMap<MeterId, Arc<MeterEntry>>,
    /// For each lcore, its counters of every rule.
    pub rule_pages: Vec<Vec<RulePage>>,
    /// The same for every cut of the TCAM.
    pub cut_pages: Vec<Vec<RulePage>>,
    /// How many rules and TCAM entries need each key word.
    word_users: [u32; WORDS],
}

pub(crate) enum Change {
    Settings(Settings),
    Port(usize, PortState),
    /// Gives a position, which may be the next new one, to a port that is down.
    Seat(usize, PortNo),
    Mark(u32, Option<Box<Meaning>>),
    /// The first copy to get a rule notes its place, so that the second need not choose.
    Insert(TableId, Match, Hit, Option<Place>),
    Remove(TableId, Match, Hit),
    Regroup(TableId, Box<Plan>),
    WriteTcam(TableId, Match, Hit),
    EraseTcam(TableId, Hit),
    AdoptTrees(TableId, Box<Forest>),
    Piece(CutSlot, Piece),
    Path(CutSlot, Box<PathSummary>, Box<Steps>),
    CoverMap(CoverMapId, CoverMap),
    AllowBypass(bool),
    Program(ProgramId, Box<Program>),
    Group(GroupId, Option<Arc<GroupEntry>>),
    Meter(MeterId, Option<Arc<MeterEntry>>),
    /// Makes room for more rule ids, with a page for each lcore.
    Grow(Vec<RulePage>),
    /// The same for more cuts.
    GrowCuts(Vec<RulePage>),
}

impl Change {
    /// The table and match of a rule that enters or leaves the software table.
    fn rule(&self) -> Option<(TableId, &Match)> {
        match self {
            Change::Insert(table, matches, ..) | Change::Remove(table, matches, _) => {
                Some((*table, matches))
            }
            _ => None,
        }
    }
}

impl State {
    pub fn new(config: &Config) -> Self {
        Self {
            settings: Settings::default(),
            ports: vec![PortState::default(); config.ports.len()],
            numbers: config.ports.iter().map(|port| port.number).collect(),
            marks: None,
            tcam: Tcam::default(),
            tables: vec![Classifier::default(); TableId::COUNT],
            miss_rules: FxHashSet::default(),
            parser: Parser::new(WordSet::NONE),
            programs: Vec::new(),
            groups: FxHashMap::default(),
            meters: FxHashMap::default(),
            rule_pages: vec![Vec::new(); config.lcores],
            cut_pages: vec![Vec::new(); config.lcores],
            word_users: [0; WORDS],
        }
    }

    fn apply(&mut self, change: &mut Change) {
        match change {
            Change::Settings(settings) => self.settings = *settings,
            Change::Port(port, state) => self.ports[*port] = *state,
            Change::Seat(port, number) => {
                let len = self.ports.len().max(*port + 1);
                self.ports.resize(len, PortState::default());
                self.numbers.resize(len, *number);
                self.ports[*port] = PortState { admin_down: true, ..PortState::default() };
                self.numbers[*port] = *number;
            }
            Change::Mark(mark, meaning) => {
                self.marks.get_or_insert_default().set(*mark, meaning.as_deref().cloned());
            }
            Change::Insert(table, matches, hit, place) => {
                if matches.is_any() && hit.rank().priority == 0 {
                    self.miss_rules.insert(hit.rule());
                }
                let table = &mut self.tables[table.index()];
                let place = *place.get_or_insert_with(|| table.choose(matches));
                table.insert_at(place, matches, *hit);
                self.count_words(matches.words(), 1);
            }
            Change::Remove(table, matches, hit) => {
                if matches.is_any() {
                    self.miss_rules.remove(&hit.rule());
                }
                if self.tables[table.index()].remove(matches, *hit) {
                    self.count_words(matches.words(), -1);
                }
            }
            Change::Regroup(table, plan) => self.tables[table.index()].regroup(plan),
            Change::WriteTcam(table, matches, hit) => {
                self.tcam.table_mut(*table).insert(matches, *hit);
                self.count_words(matches.words(), 1);
            }
            Change::EraseTcam(table, hit) => {
                if let Some(matches) = self.tcam.table_mut(*table).remove(*hit) {
                    self.count_words(matches.words(), -1);
                }
            }
            Change::AdoptTrees(table, compiled) => self.tcam.table_mut(*table).adopt(compiled),
            Change::Piece(slot, piece) => self.tcam.set_piece(*slot, piece.clone()),
            Change::Path(slot, summary, steps) => {
                self.tcam.set_path(*slot, **summary, Steps::clone(steps));
            }
            Change::CoverMap(id, map) => self.tcam.set_cover_map(*id, map),
            Change::AllowBypass(is_allowed) => self.tcam.may_bypass = *is_allowed,
            Change::Program(id, program) => {
                let id = *id as usize;
                self.programs.resize_with(self.programs.len().max(id + 1), Program::default);
                self.programs[id].clone_from(program);
            }
            Change::Group(id, Some(group)) => drop(self.groups.insert(*id, group.clone())),
            Change::Group(id, None) => drop(self.groups.remove(id)),
            Change::Meter(id, Some(meter)) => drop(self.meters.insert(*id, meter.clone())),
            Change::Meter(id, None) => drop(self.meters.remove(id)),
            Change::Grow(pages) => append(&mut self.rule_pages, pages),
            Change::GrowCuts(pages) => append(&mut self.cut_pages, pages),
        }
    }

    fn count_words(&mut self, words: WordSet, change: i32) {
        let mut used = self.parser.words();
        for word in words.iter() {
            self.word_users[word] = self.word_users[word].wrapping_add_signed(change);
            used.0 = used.0 & !(1 << word) | u16::from(self.word_users[word] > 0) << word;
        }
        self.parser = Parser::new(used);
    }
}

/// Gives each lcore its new page.
fn append(lcores: &mut [Vec<RulePage>], pages: &[RulePage]) {
    for (lcore, page) in lcores.iter_mut().zip(pages) {
        lcore.push(page.clone());
    }
}

/// The changes of one commit.
impl Absorb<Vec<Change>> for State {
    fn absorb_first(&mut self, changes: &mut Vec<Change>, _: &Self) {
        for index in 0..changes.len() {
            let ahead = |steps: usize| changes.get(index + steps).and_then(Change::rule);
            if let Some((table, matches)) = ahead(2 * PREFETCH_LEAD) {
                self.tables[table.index()].prefetch(matches);
            }
            if let Some((table, matches)) = ahead(PREFETCH_LEAD) {
                self.tables[table.index()].prefetch_further(matches);
            }
            self.apply(&mut changes[index]);
        }
    }

    fn sync_with(&mut self, first: &Self) {
        self.clone_from(first);
    }
}
