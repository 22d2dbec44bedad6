//! The cuts' place among the tiers: their slots, and their end when the rules change.

use flow::{CoverMap, CoverMapId, Cut, CutId, Key, Match, RuleId, TableId, Tier};

use super::Tiers;
use crate::cuts::{CoverMaps, Draft, Home};
use crate::index::{Effort, GaveUp};
use crate::{Backend, CutLimits, CutStep};

/// Cover maps get at most one in so many of the slots.
const MAPS_SHARE: usize = 4;

impl Tiers {
    /// A cut that is in the fast tier.
    pub fn cut(&self, id: CutId) -> Option<&Cut> {
        self.cuts.get(id)
    }

    /// All those cuts.
    pub fn cuts(&self) -> impl Iterator<Item = (CutId, &Cut)> {
        self.cuts.iter(CutId(0))
    }

    /// The cuts that serve packets of a rule.
    pub fn cuts_of(&self, rule: RuleId) -> impl Iterator<Item = (CutId, &Cut)> {
        let named = self.cuts.naming(rule).filter_map(|id| Some((id, self.cut(id)?)));
        named.filter(move |(_, cut)| cut.rules.contains(&rule))
    }

    /// A cut that serves a packet which enters `table` with this key. A path comes before a piece.
    pub fn cut_for(&self, table: TableId, key: &Key) -> Option<&Cut> {
        let serving =
            self.cuts().filter(|&(id, cut)| cut.table == table && self.cuts.serves(id, key));
        serving.map(|(_, cut)| cut).max_by_key(|cut| cut.rules.len())
    }

    /// A cover map that a cut in the fast tier names.
    pub fn cover_map(&self, id: CoverMapId) -> Option<&CoverMap> {
        self.cuts.maps.get(id)
    }

    /// The slots that cuts take, with their covers and maps. They are given up for any rule.
    pub fn cut_slots(&self) -> usize {
        self.cuts.slots()
    }

    /// What the fast tier can hold, at its present size.
    pub(crate) fn cut_limits(&self) -> CutLimits {
        let CutLimits { cuts, cover_maps } = self.cuts.limits;
        let affordable = self.tcam.design().slots / MAPS_SHARE / CoverMaps::SLOTS;
        CutLimits { cuts, cover_maps: cover_maps.min(affordable).min(u8::MAX.into()) }
    }

    /// The rules of either tier that outrank a rule, and overlap `part` of its match.
    pub(crate) fn exceptions(
        &self,
        id: RuleId,
        part: &Match,
        effort: &mut Effort,
    ) -> Result<Vec<(RuleId, &Match)>, GaveUp> {
        let mut exceptions = Vec::new();
        for tier in [Tier::Software, Tier::Tcam] {
            self.find_above(id, part, tier, effort, |other| {
                exceptions.push((other, &self.rule(other).matches));
                false
            })?;
        }
        Ok(exceptions)
    }

    /// Adds a cut that is expected to serve `pps`. The caller has made sure of the room.
    pub(crate) fn add_cut(&mut self, draft: Draft, homes: &[Home], pps: f32, to: &mut dyn Backend) {
        let id = self.cuts.insert(draft, homes, pps, self.now);
        self.tcam.reserve(self.cuts.slots());
        for &map in self.cut(id).iter().flat_map(|cut| &cut.cover_maps) {
            to.follow_cut(CutStep::SetCoverMap(map), self);
        }
        to.follow_cut(CutStep::Add(id), self);
    }

    pub(crate) fn remove_cut(&mut self, id: CutId, to: &mut dyn Backend) {
        if self.cuts.remove(id) {
            self.tcam.reserve(self.cuts.slots());
            to.follow_cut(CutStep::Remove(id), self);
        }
    }

    /// Drops the cuts that name a rule which has gone or changed.
    pub(crate) fn remove_cuts_naming(&mut self, rule: RuleId, to: &mut dyn Backend) {
        for id in Vec::from_iter(self.cuts.naming(rule)) {
            self.remove_cut(id, to);
        }
    }

    /// Drops the pieces of a rule that is in the TCAM as a whole.
    pub(super) fn remove_pieces_of(&mut self, rule: RuleId, to: &mut dyn Backend) {
        for id in self.cuts.with_rules(&[rule]).to_vec() {
            self.remove_cut(id, to);
        }
    }

    /// Keeps the cuts from serving the packets of a new rule: by a cover in a map, or else by
    /// dropping them.
    pub(super) fn shield(&mut self, new: RuleId, to: &mut dyn Backend) {
        for id in self.cuts.beneath(self.rule(new), self.rule(new).rank(new)) {
            let Some(Cut { matches, cover_maps, .. }) = self.cut(id).cloned() else { continue };
            let above = &self.rules[new.index()].matches;
            let extend =
                |&map: &CoverMapId| Some((map, self.cuts.maps.extend(map, above, &matches)?));
            match cover_maps.iter().find_map(extend) {
                Some((_, 0)) => {}
                Some((map, _)) => to.follow_cut(CutStep::SetCoverMap(map), self),
                None => self.remove_cut(id, to),
            }
        }
    }
}
