//! Every instruction set answers as a linear scan does, whatever was done to the table.

use classifier::{Classifier, Forest, Hit, Isa, Lanes, Memo};
use flow::{BURST, Key, Keys, Match, Rank, RuleId, TableId, Ternary, WORDS};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

/// A table for each instruction set, and the plain list that they are held to.
struct Tables {
    rules: Vec<(Match, Hit)>,
    classifiers: Vec<Classifier>,
    forests: Vec<Forest>,
    memo: Memo,
    /// The keys of the last check, which the memo may know.
    keys: Keys,
    next_id: u32,
    rng: SmallRng,
}

impl Tables {
    fn new(seed: u64) -> Self {
        let classifiers = Isa::available().map(Classifier::new).collect();
        let forests = Isa::available().map(Forest::new).collect();
        let (rules, memo, keys) = Default::default();
        Self {
            rules,
            classifiers,
            forests,
            memo,
            keys,
            next_id: 0,
            rng: SmallRng::seed_from_u64(seed),
        }
    }

    fn insert(&mut self, matches: Match, priority: u16) {
        let hit =
            Hit::new(Rank { priority, id: RuleId(self.next_id) }, self.rng.random_range(0..9));
        self.next_id += 1;
        self.classifiers.iter_mut().for_each(|table| table.insert(&matches, hit));
        self.forests.iter_mut().for_each(|forest| forest.insert(&matches, hit));
        self.rules.push((matches, hit));
    }

    fn remove_any(&mut self) {
        let (matches, hit) = self.rules.swap_remove(self.rng.random_range(0..self.rules.len()));
        for table in &mut self.classifiers {
            assert!(table.remove(&matches, hit));
            assert!(!table.remove(&matches, hit));
        }
        for forest in &mut self.forests {
            assert_eq!(forest.remove(hit).as_ref(), Some(&matches));
            assert_eq!(forest.remove(hit), None);
        }
    }

    /// A key inside some rule, or one bit away from that.
    fn key(&mut self) -> Key {
        let mut key = Key(self.rng.random());
        for _ in 0..2 {
            for (word, term) in self.rules.choose(&mut self.rng).iter().flat_map(|r| r.0.terms()) {
                key.0[word] = key.0[word] & !term.mask | term.value;
            }
        }
        key.0[self.rng.random_range(0..4)] ^= 1 << self.rng.random_range(0..64);
        key
    }

    fn check(&mut self) {
        let mut keys = self.keys.clone();
        Lanes(self.rng.random()).into_iter().for_each(|lane| keys.set(lane, &self.key()));
        let lanes = match self.rng.random() {
            true => Lanes::first(self.rng.random_range(0..=BURST)),
            false => Lanes(self.rng.random()),
        };
        let scan = |lane| {
            let key = keys.get(lane);
            let best =
                self.rules.iter().filter(|rule| rule.0.matches(&key)).map(|rule| rule.1).max();
            best.map(|hit| (lane, hit))
        };
        let expected: Vec<_> = lanes.into_iter().filter_map(scan).collect();
        for table in &self.classifiers {
            let mut hits = [Hit::NONE; BURST];
            let matched = table.lookup(&keys, lanes, &mut hits);
            assert_eq!(matched.into_iter().map(|l| (l, hits[l])).collect::<Vec<_>>(), expected);
            assert_eq!(table.len(), self.rules.len());
            // The second time, the memo knows some of the lanes.
            for asked in [Lanes(lanes.0 & self.rng.random::<u64>()), lanes] {
                let mut hits = [Hit::NONE; BURST];
                let matched = self.memo.lookup((TableId(0), table), &keys, asked, &mut hits);
                let expected = expected.iter().filter(|(lane, _)| asked.0 >> lane & 1 == 1);
                assert!(matched.into_iter().map(|lane| (lane, hits[lane])).eq(expected.copied()));
            }
        }
        for forest in &self.forests {
            let mut hits = [Hit::NONE; BURST];
            let matched = forest.lookup(&keys, lanes, &mut hits);
            assert_eq!(matched.into_iter().map(|l| (l, hits[l])).collect::<Vec<_>>(), expected);
            assert_eq!(forest.len(), self.rules.len());
        }
        self.keys = keys;
    }
}

fn term(rng: &mut SmallRng, mask: u64) -> Ternary {
    // Few distinct values, so that rules overlap and buckets fill.
    let values = [0, u64::MAX, 0x0a00_0001_0a00_0102, 0x0a01_0001_0a00_0103, rng.random()];
    Ternary { value: *values.choose(rng).unwrap(), mask }
}

fn prefixes(rng: &mut SmallRng) -> Match {
    let mut half =
        || u64::from(u32::MAX) << [0, 0, 8, 16, 27, 32].choose(rng).unwrap() & 0xffff_ffff;
    let masks = [half() << 32 | half(), half() << 32];
    Match::from_words(masks.map(|mask| term(rng, mask)).into_iter().enumerate())
}

fn scattered(rng: &mut SmallRng) -> Match {
    let words = (0..WORDS).map(|word| {
        let mask =
            if rng.random_ratio(1, 5) { rng.random::<u64>() & rng.random::<u64>() } else { 0 };
        (word, term(rng, mask))
    });
    Match::from_words(words)
}

fn exact(rng: &mut SmallRng) -> Match {
    Match::from_words([0, 1].map(|word| (word, Ternary { value: rng.random(), mask: u64::MAX })))
}

fn churn(seed: u64, size: usize, kinds: &[fn(&mut SmallRng) -> Match]) {
    let mut tables = Tables::new(seed);
    let mut plan = None;
    let mut compilations = Vec::new();
    let mut compiled = 0;
    for step in 0..4 * size {
        let growing = tables.rng.random_ratio(if step < 2 * size { 3 } else { 1 }, 4);
        if growing || tables.rules.is_empty() {
            let matches = kinds.choose(&mut tables.rng).unwrap()(&mut tables.rng);
            let priority = *[0, 1, 2, 7, 0x7fff, 0x8000, 0xffff].choose(&mut tables.rng).unwrap();
            tables.insert(matches, priority);
        } else {
            tables.remove_any();
        }
        if step % (size / 8) == 0 {
            tables.check();
        }
        // A plan is applied long after its survey, as when another thread makes it.
        if step % (size / 2) == 0 {
            if let Some(plan) = plan.take() {
                tables.classifiers.iter_mut().for_each(|table| table.regroup(&plan));
                tables.check();
            }
            plan = tables.classifiers[0].survey().map(|survey| survey.plan());

            for (forest, trees) in tables.forests.iter_mut().zip(&compilations) {
                forest.adopt(trees);
                compiled += forest.compiled_len();
            }
            (0..4).for_each(|_| tables.check());
            let snapshots = tables.forests.iter().filter_map(Forest::snapshot);
            compilations = snapshots.map(|snapshot| snapshot.compile()).collect();
        }
    }
    assert!(compiled > 0, "too tame a test");
}

#[test]
fn prefix_rules_under_churn() {
    (0..4).for_each(|seed| churn(seed, 400, &[prefixes]));
}

#[test]
fn arbitrary_masks_on_every_word_under_churn() {
    (0..3).for_each(|seed| churn(seed, 40, &[scattered]));
}

#[test]
fn rules_on_three_words_under_churn() {
    let third = |rng: &mut SmallRng| Match::from_words([(5, term(rng, 0xff00))]);
    churn(5, 200, &[prefixes, prefixes, third]);
}

#[test]
fn exact_rules_among_others_while_the_table_grows_and_shrinks() {
    churn(7, 4000, &[exact, exact, exact, exact, exact, exact, prefixes]);
}

#[test]
fn rules_that_differ_only_in_priority_overflow_no_bucket() {
    let mut tables = Tables::new(1);
    let matches = exact(&mut tables.rng);
    for priority in 0..600 {
        tables.insert(matches.clone(), priority * 7 % 600);
    }
    while !tables.rules.is_empty() {
        tables.check();
        (0..50).for_each(|_| tables.remove_any());
    }
    assert!(tables.classifiers.iter().all(Classifier::is_empty));
}

#[test]
fn one_match_at_many_priorities_takes_one_partition() {
    let mut tables = Tables::new(3);
    let matches = [exact(&mut tables.rng), exact(&mut tables.rng)];
    for priority in 0..3000 {
        tables.insert(matches[usize::from(priority % 2)].clone(), priority * 7 % 3000);
    }
    assert_eq!(tables.classifiers[0].partitions(), 1);
    for _ in 0..100 {
        (0..25).for_each(|_| tables.remove_any());
        let priority = tables.rng.random();
        tables.insert(matches[0].clone(), priority);
        tables.check();
    }
}

fn random_mask(rng: &mut SmallRng) -> Match {
    Match::from_words([(0, Ternary { value: rng.random(), mask: rng.random() })])
}

#[test]
fn a_mask_for_each_rule_makes_no_partition_for_each() {
    let mut tables = Tables::new(4);
    let mut early_plan = None;
    for nth in 0..4000 {
        if nth == 50 {
            early_plan = tables.classifiers[0].survey().map(|survey| survey.plan());
        }
        let matches = random_mask(&mut tables.rng);
        let priority = tables.rng.random();
        tables.insert(matches, priority);
    }
    assert!(tables.classifiers[0].partitions() <= 256);
    tables.check();
    // Most of the rules suit no partition of this plan.
    let early_plan = early_plan.unwrap();
    tables.classifiers.iter_mut().for_each(|table| table.regroup(&early_plan));
    assert!(tables.classifiers[0].partitions() <= 256);
    for _ in 0..15 {
        (0..100).for_each(|_| tables.remove_any());
        tables.check();
    }
    let plan = tables.classifiers[0].survey().unwrap().plan();
    tables.classifiers.iter_mut().for_each(|table| table.regroup(&plan));
    assert!(tables.classifiers[0].partitions() < 200);
    while !tables.rules.is_empty() {
        tables.check();
        (0..250).for_each(|_| tables.remove_any());
    }
    assert!(tables.classifiers.iter().all(Classifier::is_empty));
}

#[test]
fn a_plan_merges_many_masks_into_few_partitions() {
    let mut tables = Tables::new(2);
    for index in 0..2000u64 {
        let (source, destination) = (index % 17, index / 17 % 13);
        let mask = (u64::MAX << (32 + source)) | (u64::from(u32::MAX) << destination & 0xffff_ffff);
        let value = tables.rng.random();
        tables.insert(Match::from_words([(0, Ternary { value, mask })]), 1);
    }
    assert!(tables.classifiers[0].partitions() > 4);
    tables.classifiers.iter_mut().for_each(Classifier::tune);
    assert!(tables.classifiers[0].partitions() <= 2);
    assert!(tables.classifiers[0].survey().is_none());
    tables.check();
}

#[test]
fn a_hit_gives_back_its_parts_and_orders_as_its_rank() {
    let ranks = [(0, RuleId::LIMIT - 1), (0, 0), (1, 5), (1, 4), (u16::MAX, 0)]
        .map(|(priority, id)| Rank { priority, id: RuleId(id) });
    let hits = ranks.map(|rank| Hit::new(rank, rank.id.0));
    assert!(ranks.is_sorted() && hits.is_sorted() && hits[0] > Hit::NONE);
    assert_eq!(hits.map(|hit| (hit.rank(), hit.payload())), ranks.map(|rank| (rank, rank.id.0)));
}

#[test]
fn selected_lanes_are_those_asked_for() {
    let lanes = Lanes::select(|lane| lane % 3 == 0 || lane == 62);
    assert!(lanes.into_iter().eq((0..BURST).filter(|lane| lane % 3 == 0 || *lane == 62)));
}
