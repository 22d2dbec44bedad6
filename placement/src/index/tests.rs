//! An index answers as a linear scan does, and reads few rules for it whatever they are like.

use std::cell::Cell;

use flow::TableId;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::*;

thread_local! {
    /// How many shapes, trie nodes and rules the searches of this thread have read.
    static READS: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn count_read() {
    READS.set(READS.get() + 1);
}

type Kind = fn(u64, &mut SmallRng) -> Rule;

fn rule(priority: u16, value: u64, mask: u64) -> Rule {
    Rule::new(TableId(0), priority, Match::from_words([(0, Ternary { value, mask })]), None)
}

/// Networks of one priority that do not overlap, from /24 to /48.
fn prefixes(nth: u64, _: &mut SmallRng) -> Rule {
    rule(100, nth << 40, u64::MAX << (40 - nth % 25))
}

fn one_match(nth: u64, _: &mut SmallRng) -> Rule {
    rule(nth as u16, 7, 0xff)
}

fn a_mask_each(nth: u64, rng: &mut SmallRng) -> Rule {
    rule(nth as u16, rng.random(), rng.random())
}

/// A mask each at one priority. Their first bits keep them from overlapping.
fn masked_tails(nth: u64, rng: &mut SmallRng) -> Rule {
    rule(100, nth << 40 | rng.random::<u64>() >> 24, u64::MAX << 40 | rng.random::<u64>())
}

fn rules_of(kind: Kind, len: u64) -> Vec<Rule> {
    let mut rng = SmallRng::seed_from_u64(len);
    (0..len).map(|nth| kind(nth, &mut rng)).collect()
}

fn ids(rules: &[Rule]) -> impl Iterator<Item = (RuleId, &Rule)> {
    (0..).map(RuleId).zip(rules)
}

/// The reads for each rule, when each is checked for overlaps and added.
fn reads_to_add(rules: &[Rule]) -> usize {
    let mut index = Index::default();
    READS.set(0);
    for (id, Rule { priority, matches, .. }) in ids(rules) {
        assert!(!index.any(&Query::overlapping(matches, *priority..=*priority), rules));
        index.insert(id, rules);
    }
    READS.get() / rules.len()
}

/// The reads for each rule, when each is the filter of a loose request.
fn reads_to_select(rules: &[Rule]) -> usize {
    let mut index = Index::default();
    ids(rules).for_each(|(id, _)| index.insert(id, rules));
    READS.set(0);
    for (id, rule) in ids(rules) {
        assert!(index.all(&Query::covered_by(&rule.matches), rules).contains(&id));
    }
    READS.get() / rules.len()
}

#[test]
fn an_overlap_check_reads_hardly_more_among_eight_times_the_rules() {
    for kind in [prefixes, one_match, a_mask_each, masked_tails] {
        // Shuffled priorities, or their range alone would rule out an overlap.
        let reads = [500, 4000].map(|len| {
            let mut rules = rules_of(kind, len);
            rules.iter_mut().for_each(|rule| rule.priority = rule.priority.reverse_bits());
            reads_to_add(&rules)
        });
        assert!(reads[1] <= 2 * reads[0] + 20, "{reads:?}");
    }
}

#[test]
fn a_loose_request_reads_few_of_many_masks() {
    for (kind, most) in [(prefixes as Kind, 100), (masked_tails, 100), (a_mask_each, 600)] {
        let reads = reads_to_select(&rules_of(kind, 4000));
        assert!(reads <= most, "{reads}");
    }
}

#[test]
fn one_match_at_many_priorities_makes_no_long_hash_chain() {
    let rules = rules_of(one_match, 1000);
    let mut index = Index::default();
    ids(&rules).for_each(|(id, _)| index.insert(id, &rules));
    let shape = index.shapes.iter().next().unwrap();
    let candidates = shape.with_hash(hash_value(&rules[0].matches), &(500..=500));
    assert!(candidates.count() <= MOST_PER_HASH + 1);
}

#[test]
fn searches_agree_with_a_linear_scan_while_tries_come_and_go() {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut draw = move |nth: u64| match nth % 3 {
        0 => rule(nth as u16, 7, 0xff),
        _ => rule(rng.random_range(0..4), rng.random(), rng.random::<u64>() & 0xffff),
    };
    let rules: Vec<Rule> = (0..900).map(&mut draw).collect();
    let mut index = Index::default();
    let mut present = BTreeSet::new();
    let mut rng = SmallRng::seed_from_u64(2);
    let mut was_built = false;
    let mut tries = 0;
    for step in 0..6000 {
        let id = RuleId(rng.random_range(0..rules.len() as u32));
        if present.insert(id) {
            index.insert(id, &rules);
        } else {
            present.remove(&id);
            index.remove(id, &rules);
        }
        let Rule { priority, matches, .. } = &draw(step % 900);
        let query = match rng.random_range(0..4) {
            0 => Query::covered_by(matches),
            1 => Query::overlapping(matches, *priority..=*priority),
            2 => Query::overlapping(matches, 0..=*priority),
            _ => Query::overlapping(matches, *priority..=u16::MAX),
        };
        let passing = present.iter().copied().filter(|id| query.accepts(&rules[id.index()]));
        let expected: Vec<_> = passing.collect();
        let mut found = index.all(&query, &rules);
        found.sort_unstable();
        assert_eq!(found, expected);
        assert_eq!(index.any(&query, &rules), !expected.is_empty());
        let own = &rules[id.index()];
        assert!(index.find(own.priority, &own.matches, &rules).is_some() || !present.contains(&id));

        let is_built = matches!(*index.shortcut.lock().unwrap(), Shortcut::Built(_));
        tries += usize::from(is_built && !was_built);
        was_built = is_built;
    }
    assert!(tries > 1, "too tame a test");
}
