//! Cuts from a rule the piece that its sampled packets use.
//!
//! Where the traffic keeps away from the higher rules, a narrower match is enough. Where it is
//! spread among thousands of narrow ones, no match avoids them, and they go in cover maps.

use flow::{CoverMap, Cut, Key, KeySlice, Match, RuleId, Ternary, Tier, WordSet};

use super::cover_maps::{fits, narrow_cover};
use super::cutter::{Cutter, Exception, JUDGED_EXCEPTIONS};
use super::{Draft, Region};
use crate::Tiers;
use crate::index::Effort;

/// A slice is preferred that has a map already, or that comes earlier, unless another takes clearly
/// more. So different pieces choose alike, and can share.
const IN_USE_BONUS: f32 = 1.5;
const CLEAR_LEAD: f32 = 1.2;

/// The piece of a rule that serves the most of its `samples` for each slot.
pub(crate) fn cut_piece(
    tiers: &Tiers,
    rule: RuleId,
    samples: &[Key],
    effort: &mut Effort,
) -> Option<Draft> {
    let own = tiers.rule(rule);
    // The samples may be older than a move of the rule, or than the rule that has its id now.
    (own.may_be_cut() && own.tier() == Some(Tier::Software)).then_some(())?;
    let mut whole = Cutter::new(samples.to_vec());
    whole.enter(&own.matches)?;
    let exceptions = tiers.exceptions(rule, &whole.matches(), effort).ok()?;

    let cut_plain = |effort: &mut Effort| {
        finish(tiers, rule, whole.clone(), exceptions.clone(), Vec::new(), effort)
    };
    let hull = whole.hull();
    let amid_traffic = exceptions.iter().filter(|(_, above)| above.overlaps(&hull)).count();
    if amid_traffic == 0 || !may_use_maps(tiers, rule, &samples[0]) {
        return cut_plain(effort);
    }
    let mapped = with_maps(tiers, rule, whole.clone(), exceptions.clone(), effort);
    let serves_most = |draft: &Draft| 2 * draft.samples.len() > whole.samples.len();
    if amid_traffic > Cut::MAX_COVERS && mapped.as_ref().is_some_and(serves_most) {
        return mapped;
    }
    let merit = |draft: &Draft| {
        let slots = draft.homes(tiers).map_or(usize::MAX, |homes| draft.slots(&homes));
        draft.samples.len() as f32 / slots as f32
    };
    [mapped, cut_plain(effort)].into_iter().flatten().max_by(|a, b| merit(a).total_cmp(&merit(b)))
}

/// A packet that one mapped piece has turned away needs a plain one, which the lcores prefer.
fn may_use_maps(tiers: &Tiers, rule: RuleId, seed: &Key) -> bool {
    let cuts = &tiers.cuts;
    let mut pieces = cuts.with_rules(&[rule]).iter().filter_map(|&id| cuts.get(id));
    tiers.cut_limits().cover_maps > 0 && !pieces.any(|piece| piece.matches.matches(seed))
}

/// Puts in maps the exceptions that are narrow in some slice of the key.
fn with_maps(
    tiers: &Tiers,
    rule: RuleId,
    cutter: Cutter,
    mut exceptions: Vec<Exception>,
    effort: &mut Effort,
) -> Option<Draft> {
    let piece = cutter.matches();
    let mut maps = Vec::new();
    let mut unfit = Vec::new();
    while maps.len() < Cut::MAX_COVER_MAPS && !exceptions.is_empty() {
        effort.spend(exceptions.len()).ok()?;
        let Some(best) = best_slice(tiers, &cutter, &exceptions, &unfit) else { break };
        let mut map = CoverMap::new(best.slice);
        let mut left = exceptions.clone();
        left.retain(|(_, above)| best.cover(above, &piece).map(|cover| map.add(cover)).is_none());
        // Many higher rules may be narrow in a slice, and together still cover the traffic there.
        let turned_away = cutter.samples.iter().filter(|key| map.covers(key)).count();
        if fits(&map) && 2 * turned_away <= cutter.samples.len() {
            maps.push(map);
            exceptions = left;
        } else {
            unfit.push(best.slice);
        }
    }
    let mut draft = finish(tiers, rule, cutter, exceptions, maps, effort)?;
    draft.samples.retain(|key| !draft.maps.iter().any(|map| map.covers(key)));
    draft.homes(tiers).map(|_| draft)
}

/// The slice in which a map would take the most exceptions, if that is worth a map.
fn best_slice(
    tiers: &Tiers,
    cutter: &Cutter,
    exceptions: &[Exception],
    unfit: &[KeySlice],
) -> Option<Coverage> {
    let piece = cutter.matches();
    let step = exceptions.len().div_ceil(JUDGED_EXCEPTIONS);
    let judged = || exceptions.iter().step_by(step).map(|&(_, above)| above);
    let words = judged().fold(WordSet::NONE, |words, above| words | above.words());
    let mut best: Option<(f32, Coverage)> = None;
    // The upper half of an address comes first, and has fewer different values.
    let quarters = KeySlice::all_of(words);
    // These suit a crowd of /24 prefixes, but fewer pieces would share their maps.
    let others = KeySlice::between_quarters_of(words).filter(|_| !unfit.is_empty());
    for slice in quarters.chain(others).filter(|slice| !unfit.contains(slice)) {
        let coverage = Coverage::new(slice, cutter);
        let taken = step * judged().filter(|above| coverage.cover(above, &piece).is_some()).count();
        let is_in_use = tiers.cuts.maps.has(coverage.slice);
        // A few covers are cheaper as entries than as a map of their own.
        let is_worthwhile = taken > if is_in_use { 0 } else { Cut::MAX_COVERS };
        let merit = taken as f32 * if is_in_use { IN_USE_BONUS } else { 1.0 };
        if is_worthwhile && best.as_ref().is_none_or(|(best, _)| merit > CLEAR_LEAD * best) {
            best = Some((merit, coverage));
        }
    }
    best.map(|(_, coverage)| coverage)
}

/// A slice of the key, and the values there on which the traffic is concentrated.
struct Coverage {
    slice: KeySlice,
    busy_values: Vec<u64>,
}

impl Coverage {
    fn new(slice: KeySlice, cutter: &Cutter) -> Self {
        let mut values: Vec<u64> =
            cutter.samples.iter().map(|key| slice.value(key).into()).collect();
        values.sort_unstable();
        let is_busy = |same: &&[u64]| same.len() > (values.len() / 8).max(1);
        Self {
            slice,
            busy_values: values.chunk_by(u64::eq).filter(is_busy).map(|same| same[0]).collect(),
        }
    }

    /// The cover of a higher rule in a map of this slice, unless it would turn busy traffic away.
    fn cover(&self, above: &Match, piece: &Match) -> Option<Ternary> {
        let cover = narrow_cover(self.slice, above, piece)?;
        self.busy_values.iter().all(|value| value & cover.mask != cover.value).then_some(cover)
    }
}

/// Narrows the piece until the `exceptions`, which are in none of the `maps`, are few enough to
/// get covers.
fn finish(
    tiers: &Tiers,
    rule: RuleId,
    mut cutter: Cutter,
    mut exceptions: Vec<Exception>,
    maps: Vec<CoverMap>,
    effort: &mut Effort,
) -> Option<Draft> {
    cutter.shed(&mut exceptions, Cut::MAX_COVERS, effort).ok()?;
    let matches = cutter.matches();
    let table = tiers.rule(rule).table;
    let cut = Cut {
        table,
        matches: matches.clone(),
        rules: [rule].into_iter().collect(),
        covers: exceptions.iter().map(|(_, above)| above.intersection(&matches)).collect(),
        cover_maps: Default::default(),
    };
    Some(Draft {
        cut,
        maps,
        regions: vec![Region { table, rank: tiers.rule(rule).rank(rule), matches }],
        covered: exceptions.iter().map(|&(id, _)| id).collect(),
        samples: cutter.samples,
    })
}
