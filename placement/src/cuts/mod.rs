//! The [cuts](Cut) that the fast tier holds: pieces of rules, and paths through several tables.
//!
//! A cut is right by itself, so adding or dropping one moves no rule and needs no cover elsewhere.
//! It stays right until one of its rules changes, or a higher rule takes some of its packets.
//! [`Tiers`](crate::Tiers) drops it in the same step, and its traffic earns a new one.

mod cover_maps;
mod cutter;
mod path;
mod piece;

use std::collections::{BTreeMap, BTreeSet};

use flow::{CoverMap, CoverMapId, Cut, CutId, Key, Match, Rank, RuleId, RulePath, TableId, Time};
use rustc_hash::FxHashMap;

pub(crate) use self::cover_maps::{CoverMaps, Home};
pub(crate) use self::path::cut_path;
pub(crate) use self::piece::cut_piece;
use crate::rate::Rate;
use crate::{Reading, Rule, Tiers};

/// The cuts that a fast tier can hold. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CutLimits {
    /// How many cuts.
    pub cuts: usize,
    /// How many cover maps, for all pieces together.
    pub cover_maps: usize,
}

impl CutLimits {
    /// Room for so many cuts and cover maps. A ternary table in hardware has no cover maps.
    pub const fn new(cuts: usize, cover_maps: usize) -> Self {
        Self { cuts, cover_maps }
    }
}

/// A change to the cuts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CutStep {
    /// A cover map is new, or covers more than before.
    SetCoverMap(CoverMapId),
    /// A cut is in the fast tier.
    Add(CutId),
    /// A cut has left it.
    Remove(CutId),
}

/// A cut that is not in the fast tier yet.
#[derive(Debug)]
pub(crate) struct Draft {
    /// It names no cover map yet.
    pub cut: Cut,
    /// The covers that are to go in maps, which other pieces may share.
    pub maps: Vec<CoverMap>,
    /// For each of its rules, where a higher rule would take packets from it.
    pub regions: Vec<Region>,
    /// The higher rules that its covers stand for.
    pub covered: Vec<RuleId>,
    /// The samples that it would serve.
    pub samples: Vec<Key>,
}

/// A cut's packets as one of its tables sees them, and the rule that they get there.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    pub table: TableId,
    pub rank: Rank,
    pub matches: Match,
}

#[derive(Debug, Default)]
pub(crate) struct Cuts {
    pub limits: CutLimits,
    pub maps: CoverMaps,
    residents: BTreeMap<CutId, Resident>,
    /// The least worth their slots first. Merits are not negative, so their bits order as they do.
    ranked: BTreeSet<(u32, CutId)>,
    by_rules: FxHashMap<RulePath, Vec<CutId>>,
    /// The cuts that go when a rule does: those that it is in, and those that have a cover for it.
    by_rule: BTreeSet<(RuleId, CutId)>,
    regions: FxHashMap<TableId, FxHashMap<CutId, Region>>,
    /// The slots of the cuts and their covers, without those of the maps.
    entry_slots: usize,
    next_id: u64,
}

#[derive(Debug)]
struct Resident {
    cut: Cut,
    tables: Vec<TableId>,
    covered: Vec<RuleId>,
    /// The rate of the packets that it serves.
    served: Rate,
    /// The same with those that it would have served, had the fast tier been searched.
    demand: Rate,
    /// Those other packets, as far as samples tell.
    bypassed: Reading,
}

impl Resident {
    /// A path serves each of its packets in several tables.
    fn worth(&self) -> f32 {
        self.demand.pps() * self.cut.rules.len() as f32
    }

    fn standing(&self, id: CutId) -> (u32, CutId) {
        ((self.worth() / self.cut.slots() as f32).to_bits(), id)
    }

    fn named_rules(&self) -> impl Iterator<Item = RuleId> {
        self.cut.rules.iter().chain(&self.covered).copied()
    }
}

impl Draft {
    /// Where its maps would go now, unless the fast tier has no room for one.
    pub fn homes(&self, tiers: &Tiers) -> Option<Vec<Home>> {
        tiers.cuts.maps.homes(&self.maps, &self.samples, tiers.cut_limits().cover_maps)
    }

    /// The slots that it would take with its maps in these homes.
    pub fn slots(&self, homes: &[Home]) -> usize {
        let new_maps = homes.iter().filter(|&&home| home == Home::New).count();
        self.cut.slots() + new_maps * CoverMaps::SLOTS
    }
}

impl Cuts {
    pub fn len(&self) -> usize {
        self.residents.len()
    }

    /// The slots of all cuts, covers and maps.
    pub fn slots(&self) -> usize {
        self.entry_slots + self.maps.len() * CoverMaps::SLOTS
    }

    pub fn get(&self, id: CutId) -> Option<&Cut> {
        self.residents.get(&id).map(|resident| &resident.cut)
    }

    /// The cuts by id, starting at `first`.
    pub fn iter(&self, first: CutId) -> impl Iterator<Item = (CutId, &Cut)> {
        self.residents.range(first..).map(|(&id, resident)| (id, &resident.cut))
    }

    /// The cuts, the least worth their slots first.
    pub fn slowest(&self) -> impl Iterator<Item = CutId> {
        self.ranked.iter().map(|&(_, id)| id)
    }

    /// The lookups a second that a cut saves the software table.
    pub fn worth(&self, id: CutId) -> f32 {
        self.residents[&id].worth()
    }

    /// The packets a second that a cut serves.
    pub fn served_pps(&self, id: CutId) -> f32 {
        self.residents[&id].served.pps()
    }

    /// The cuts that name a rule, as one of their own or in a cover.
    pub fn naming(&self, rule: RuleId) -> impl Iterator<Item = CutId> {
        self.by_rule.range((rule, CutId(0))..=(rule, CutId(u64::MAX))).map(|&(_, id)| id)
    }

    /// The cuts with exactly these rules.
    pub fn with_rules(&self, rules: &[RuleId]) -> &[CutId] {
        self.by_rules.get(rules).map_or(&[], Vec::as_slice)
    }

    /// Whether a cut serves a packet that enters its table with this key.
    pub fn serves(&self, id: CutId, key: &Key) -> bool {
        let cut = &self.residents[&id].cut;
        cut.matches.matches(key)
            && !cut.covers.iter().any(|cover| cover.matches(key))
            && !cut
                .cover_maps
                .iter()
                .filter_map(|&map| self.maps.get(map))
                .any(|map| map.covers(key))
    }

    /// The cuts from which a new rule takes packets.
    pub fn beneath(&self, rule: &Rule, rank: Rank) -> Vec<CutId> {
        let regions = self.regions.get(&rule.table).into_iter().flatten();
        let beneath = regions
            .filter(|(_, region)| region.rank < rank && region.matches.overlaps(&rule.matches));
        beneath.map(|(&id, _)| id).collect()
    }

    /// Adds a cut that is expected to serve `pps`. The caller has made sure of the room.
    pub fn insert(&mut self, draft: Draft, homes: &[Home], pps: f32, now: Time) -> CutId {
        let Draft { mut cut, maps, regions, covered, .. } = draft;
        let id = CutId(self.next_id);
        self.next_id += 1;
        cut.cover_maps =
            maps.iter().zip(homes).map(|(own, &home)| self.maps.join(own, home)).collect();
        let resident = Resident {
            cut,
            tables: regions.iter().map(|region| region.table).collect(),
            covered,
            served: Rate::new(now),
            demand: Rate::expected(pps, now),
            bypassed: Reading::default(),
        };
        for region in regions {
            self.regions.entry(region.table).or_default().insert(id, region);
        }
        self.by_rule.extend(resident.named_rules().map(|rule| (rule, id)));
        self.by_rules.entry(resident.cut.rules.clone()).or_default().push(id);
        self.ranked.insert(resident.standing(id));
        self.entry_slots += resident.cut.slots();
        self.residents.insert(id, resident);
        id
    }

    /// Removes a cut, and returns whether there was one.
    pub fn remove(&mut self, id: CutId) -> bool {
        let Some(resident) = self.residents.remove(&id) else { return false };
        self.entry_slots -= resident.cut.slots();
        self.ranked.remove(&resident.standing(id));
        for table in &resident.tables {
            self.regions.entry(*table).or_default().remove(&id);
        }
        for rule in resident.named_rules() {
            self.by_rule.remove(&(rule, id));
        }
        let siblings = self.by_rules.entry(resident.cut.rules.clone()).or_default();
        siblings.retain(|&other| other != id);
        if siblings.is_empty() {
            self.by_rules.remove(&resident.cut.rules);
        }
        resident.cut.cover_maps.iter().for_each(|&map| self.maps.leave(map));
        true
    }

    /// Notes packets that a cut would have served, had the fast tier been searched.
    pub fn note_bypassed(&mut self, id: CutId, packets: u32, now: Time) {
        if let Some(Resident { bypassed, .. }) = self.residents.get_mut(&id) {
            *bypassed = Reading { packets: bypassed.packets + u64::from(packets), last_hit: now };
        }
    }

    /// Takes a reading of a cut's counter, which is true at `now`.
    pub fn measure(&mut self, id: CutId, counted: Reading, now: Time) {
        let Some(resident) = self.residents.get_mut(&id) else { return };
        self.ranked.remove(&resident.standing(id));
        let wanted = Reading {
            packets: counted.packets + resident.bypassed.packets,
            last_hit: counted.last_hit.max(resident.bypassed.last_hit),
        };
        resident.served = resident.served.read(counted, now);
        resident.demand = resident.demand.read(wanted, now);
        self.ranked.insert(resident.standing(id));
    }
}
