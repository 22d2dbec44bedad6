//! The default back end: a TCAM that the lcores search before the software table.
//!
//! It is part of the datapath's state, so a commit puts a change in force in both tiers at once,
//! and its counters are never late.

use datapath::{Control, MAX_CUTS};
use flow::{CutId, RuleId, Time};
use placement::{Config, CutLimits, Reading, Tiers};
use rustc_hash::FxHashSet;

use crate::{Abilities, Entry, FastTier, Verdict};

/// More cover maps than this would not stay in a CPU's cache.
const COVER_MAPS: usize = 32;

/// The TCAM, compiled for the lcores.
#[derive(Debug, Default)]
pub struct LcoreTcam {
    /// The rules that have an entry or a cover, or will after the next update.
    rules: FxHashSet<RuleId>,
    changed: Vec<Entry>,
}

impl FastTier for LcoreTcam {
    fn configure(&mut self, config: &Config, control: &mut Control) -> Abilities {
        // A switch that emulates a device must hold and search its TCAM as the device would.
        let is_free = config.is_unconstrained() && !control.is_modelled();
        control.allow_bypass(is_free);
        let cuts =
            if is_free { CutLimits::new(MAX_CUTS, COVER_MAPS) } else { CutLimits::default() };
        Abilities { cuts, ..Abilities::default() }
    }

    fn install(&mut self, entry: Entry, _: &Tiers) {
        if let Entry::Rule(id) = entry {
            self.rules.insert(id);
        }
        self.changed.push(entry);
    }

    fn remove(&mut self, entry: Entry, _: &Tiers) {
        // This is called for every software rule too, and few of those had an entry.
        let was_held = if let Entry::Rule(id) = entry { self.rules.remove(&id) } else { true };
        if was_held {
            self.changed.push(entry);
        }
    }

    fn update(&mut self, tiers: &Tiers, control: &mut Control, _: Time) -> Vec<Verdict> {
        // In this order, maps come before the cuts that name them, and old cuts go before new ones.
        self.changed.sort_unstable();
        self.changed.dedup();
        for entry in self.changed.drain(..) {
            match entry {
                Entry::CoverMap(id) => {
                    tiers.cover_map(id).inspect(|map| control.set_cover_map(id, map));
                }
                Entry::Rule(id) if self.rules.contains(&id) => {
                    let rule = tiers.rule(id);
                    // Until a slow TCAM has written a rule, the rule's slot is a cover.
                    control.write_tcam(rule.table, id, &rule.matches, rule.served_by());
                }
                Entry::Rule(id) => control.erase_tcam(id),
                Entry::Cut(id) => match tiers.cut(id) {
                    Some(cut) => control.add_cut(id, cut),
                    None => control.remove_cut(id),
                },
            }
        }
        Vec::new()
    }

    fn read_cut(&self, cut: CutId, control: &Control) -> Reading {
        let (packets, last_hit) = control.cut_packets(cut).unwrap_or_default();
        Reading { packets, last_hit }
    }
}

/// A switch has this back end unless it is given another.
impl Default for Box<dyn FastTier> {
    fn default() -> Self {
        Box::new(LcoreTcam::default())
    }
}
