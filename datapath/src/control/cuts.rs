//! The cuts in the TCAM that lcores search, and their share of the rules' counters.
//!
//! A cut counts in a slot of its own. A rule's counters are its own, plus those of the cuts that
//! it is in, plus what the cuts that have gone had counted.

use classifier::Hit;
use flow::packet::Hop;
use flow::{Counts, CoverMap, CoverMapId, Cut, CutId, Instructions, KeySlice};
use flow::{RuleId, RulePath, TableId, Time};
use rustc_hash::FxHashMap;

use super::Control;
use crate::counters::{RuleCounters, RulePage, Usage};
use crate::program::{Program, Shortcut};
use crate::state::Change;
use crate::tcam::{CutSlot, Kind, PathSummary, Piece, Steps, Tag, Visited};

/// The most cuts that the lcores hold at once. As many more may wait for a commit to end them.
pub const MAX_CUTS: usize = 1 << (CutSlot::BITS - 1);

pub(super) struct Cuts {
    installed: FxHashMap<CutId, Installed>,
    /// The slots of the cuts that each rule is in.
    slots_of: FxHashMap<RuleId, Vec<CutSlot>>,
    /// What the cuts that have gone had counted for each rule.
    bequests: FxHashMap<RuleId, Usage>,
    /// The cuts that were removed, and which lcores may count in until the next commit.
    leaving: Vec<(CutSlot, RulePath)>,
    free_slots: Vec<CutSlot>,
    /// For each lcore, its counters of every slot.
    pages: Vec<Vec<RulePage>>,
    slices: FxHashMap<CoverMapId, KeySlice>,
}

struct Installed {
    slot: CutSlot,
    table: TableId,
    rules: RulePath,
    /// Its entry in the TCAM, and those of its covers.
    entries: Vec<Hit>,
}

impl Cuts {
    pub fn new(lcores: usize) -> Self {
        Self {
            installed: FxHashMap::default(),
            slots_of: FxHashMap::default(),
            bequests: FxHashMap::default(),
            leaving: Vec::new(),
            free_slots: Vec::new(),
            pages: vec![Vec::new(); lcores],
            slices: FxHashMap::default(),
        }
    }

    /// What cuts have counted for a rule, now and before.
    pub fn usage(&self, rule: RuleId) -> Usage {
        let slots = self.slots_of.get(&rule).into_iter().flatten();
        slots.map(|&slot| self.slot_usage(slot)).chain(self.bequests.get(&rule).copied()).sum()
    }

    /// Forgets what was counted for the rule that had this id before.
    pub fn reset(&mut self, rule: RuleId) {
        self.bequests.remove(&rule);
    }

    /// Hands the counts of the removed cuts to their rules. No lcore may still see those cuts.
    pub fn bequeath(&mut self) {
        for (slot, rules) in std::mem::take(&mut self.leaving) {
            let usage = self.slot_usage(slot);
            for rule in rules {
                let bequest = self.bequests.entry(rule).or_default();
                *bequest = *bequest + usage;
                let slots = self.slots_of.entry(rule).or_default();
                slots.retain(|&other| other != slot);
                if slots.is_empty() {
                    self.slots_of.remove(&rule);
                }
            }
            self.counters(slot).for_each(RuleCounters::reset);
            self.free_slots.push(slot);
        }
    }

    fn slot_usage(&self, slot: CutSlot) -> Usage {
        self.counters(slot).map(RuleCounters::usage).sum()
    }

    fn counters(&self, slot: CutSlot) -> impl Iterator<Item = &RuleCounters> {
        self.pages.iter().map(move |pages| RulePage::find(pages, RuleId(slot.into())))
    }
}

impl Control {
    /// Sets or replaces a cover map.
    pub fn set_cover_map(&mut self, id: CoverMapId, map: &CoverMap) {
        self.cuts.slices.insert(id, map.slice());
        self.change(Change::CoverMap(id, map.clone()));
    }

    /// Puts a cut in the TCAM, unless there are [`MAX_CUTS`]. Its cover maps must have been set.
    ///
    /// It must be removed by the commit that removes or changes one of its rules, or that adds a
    /// rule which takes some of its packets.
    pub fn add_cut(&mut self, id: CutId, cut: &Cut) {
        let Some(slot) = self.vacant_cut_slot() else { return };
        let first = self.hits[cut.rules[0].index()];
        let kind = if cut.is_path() {
            self.write_path(slot, &cut.rules);
            Kind::Path
        } else {
            self.write_piece(slot, cut, first);
            if cut.cover_maps.is_empty() { Kind::Piece } else { Kind::MappedPiece }
        };

        let mut entries = vec![Tag::hit(first.rank(), kind, slot, 0)];
        entries.extend(
            (0..cut.covers.len()).map(|nth| Tag::hit(first.rank(), Kind::PieceCover, slot, nth)),
        );
        for (matches, &hit) in [&cut.matches].into_iter().chain(&cut.covers).zip(&entries) {
            self.insert_in_tcam(cut.table, matches, hit);
        }
        for &rule in &cut.rules {
            self.cuts.slots_of.entry(rule).or_default().push(slot);
        }
        let installed = Installed { slot, table: cut.table, rules: cut.rules.clone(), entries };
        self.cuts.installed.insert(id, installed);
    }

    /// Takes a cut out of the TCAM. What it has counted stays with its rules.
    pub fn remove_cut(&mut self, id: CutId) {
        let Some(installed) = self.cuts.installed.remove(&id) else { return };
        for hit in installed.entries {
            self.remove_from_tcam(installed.table, hit);
        }
        self.cuts.leaving.push((installed.slot, installed.rules));
    }

    /// The packets that a cut in the TCAM has served, and when the last of them came.
    pub fn cut_packets(&self, id: CutId) -> Option<(u64, Time)> {
        let Usage { counts: Counts { packets, .. }, last_hit } =
            self.cuts.slot_usage(self.cuts.installed.get(&id)?.slot);
        Some((packets, last_hit?))
    }

    fn vacant_cut_slot(&mut self) -> Option<CutSlot> {
        let made = self.cuts.pages[0].len() * RulePage::RULES;
        if self.cuts.free_slots.is_empty() && made < 2 * MAX_CUTS {
            let pages = RulePage::add_to_each(&mut self.cuts.pages);
            self.change(Change::GrowCuts(pages));
            let slots = (made..made + RulePage::RULES).rev();
            self.cuts.free_slots.extend(slots.map(|slot| slot as CutSlot));
        }
        (self.cuts.installed.len() < MAX_CUTS).then(|| self.cuts.free_slots.pop())?
    }

    fn write_piece(&mut self, slot: CutSlot, cut: &Cut, hit: Hit) {
        let maps = cut.cover_maps.iter().map(|&id| (id, self.cuts.slices[&id])).collect();
        self.change(Change::Piece(slot, Piece { hit, maps }));
    }

    /// Compiles every path anew, since the ports have changed.
    pub(super) fn rewrite_paths(&mut self) {
        let paths = self.cuts.installed.values().filter(|cut| cut.rules.len() > 1);
        for (slot, rules) in Vec::from_iter(paths.map(|path| (path.slot, path.rules.clone()))) {
            self.write_path(slot, &rules);
        }
    }

    fn write_path(&mut self, slot: CutSlot, rules: &RulePath) {
        let mut steps = Steps::new();
        let mut table = TableId(0);
        for &rule in rules {
            steps.push((table, self.hits[rule.index()]));
            table = self.instructions(rule).goto.unwrap_or(TableId::ALL);
        }
        let mut summary =
            PathSummary { exit: None, hop: Hop::default(), tables: Visited::new(&steps) };
        let actions = Instructions::flatten(rules.iter().map(|&rule| self.instructions(rule)));
        let program =
            actions.map(|actions| Program::new(&Instructions::apply(actions), &self.ports));
        if let Some(Program { shortcut: Shortcut::Output(port), hop, .. }) = program {
            summary.exit = Some(port);
            summary.hop = hop.map_or(Hop::default(), |hop| *hop);
        }
        self.change(Change::Path(slot, Box::new(summary), Box::new(steps)));
    }
}
