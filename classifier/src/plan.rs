//! The search for good partitions.
//!
//! This is a greedy set cover. Each round climbs, one field at a time, to the mask that takes the
//! most of the remaining rules for what it adds to the cost of a lookup. That cost is measured on
//! made-up packets, one drawn from inside each of some rules.
//!
//! A climb tests every mask of the rules against hundreds of others, which is too slow if each rule
//! has its own. So climbing has a budget, after which a round just picks bits one by one.

use std::cmp::Reverse;

use flow::{Field, Key, Match, WORDS, WordSet};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rustc_hash::FxHashMap;

use crate::mask::Mask;
use crate::partition::{Partition, Shape};
use crate::runs::CHUNK;

/// A larger table is judged by a sample of this size.
const MAX_RULES: usize = 1 << 15;
const PACKETS: usize = 1024;
const MAX_PARTITIONS: usize = 128;
/// How often climbs may test a mask or hash a key: in any case, and for each rule. ClassBench's
/// access lists take at most half of that.
const BASE_STEPS: usize = 1 << 24;
const STEPS_PER_RULE: usize = 4000;
/// Without climbing, a bit is judged by this many rules. And a round takes this many times its even
/// share of the rules, since later rounds find fewer that suit one mask.
const BIT_SAMPLE: usize = 512;
const PACE: usize = 3;
/// How many of a field's masks are tried, the commonest first.
const MAX_CHOICES: usize = 24;
const DEPTHS: [usize; 4] = [2 * CHUNK, 4 * CHUNK, 8 * CHUNK, 32 * CHUNK];
/// The times that a packet takes: to read a bucket, to hash a word, and to compare with a chunk.
const BUCKET_COST: f64 = 0.6;
const WORD_COST: f64 = 0.2;
const CHUNK_COST: f64 = 3.0;

/// A copy of what planning needs to know of a table.
#[derive(Debug)]
pub struct Survey {
    rules: Vec<Match>,
    /// How many of the table's rules each of those stands for.
    weight: usize,
    kept: Vec<Shape>,
    keeps_overflow: bool,
}

/// A better arrangement of a table's rules.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The partitions that stay as they are.
    pub(crate) kept: Vec<Shape>,
    /// Whether the rules that have no partition stay where they are, too.
    pub(crate) keeps_overflow: bool,
    /// The new ones. A rule belongs in the first that has room for it.
    pub(crate) shapes: Vec<Shape>,
}

impl Survey {
    pub(crate) fn new(surveyed: &[&Partition], kept: &[&Partition], keeps_overflow: bool) -> Self {
        let len: usize = surveyed.iter().map(|partition| partition.len()).sum();
        let weight = len.div_ceil(MAX_RULES).max(1);
        let mut rng = SmallRng::seed_from_u64(0);
        let rules = surveyed.iter().flat_map(|partition| partition.rules());
        let sample = rules.filter(|_| rng.random_range(0..weight) == 0);
        let kept = kept.iter().map(|partition| partition.shape.clone()).collect();
        Self { rules: sample.map(|(matches, _)| matches).collect(), weight, kept, keeps_overflow }
    }

    /// Finds the partitions. It takes some microseconds for each rule, up to 32,768 of them.
    pub fn plan(self) -> Plan {
        let mut planner = Planner::new(&self.rules, self.weight);
        let mut shapes = Vec::new();
        while !planner.families.is_empty() && shapes.len() < MAX_PARTITIONS {
            let shape = match planner.steps_left {
                0 => planner.pick_bits(MAX_PARTITIONS - shapes.len()),
                _ => planner.climb(),
            };
            planner.take(&shape);
            shapes.push(shape);
        }
        Plan { kept: self.kept, keeps_overflow: self.keeps_overflow, shapes }
    }
}

struct Planner {
    /// The rules that have no partition yet, the vaguest first.
    families: Vec<Family>,
    /// Each key word of every rule, and then of every packet.
    columns: [Vec<u64>; WORDS],
    packets: std::ops::Range<usize>,
    weight: usize,
    /// A hash table of counts, all zero between uses.
    counts: Vec<u32>,
    steps_left: usize,
}

/// Rules with the same mask.
struct Family {
    mask: Key,
    rows: Vec<usize>,
}

/// A shape, and the rules that it takes for each unit of cost.
struct Candidate {
    shape: Shape,
    merit: f64,
}

impl Planner {
    fn new(rules: &[Match], weight: usize) -> Self {
        let mut families = FxHashMap::<Key, Vec<usize>>::default();
        for (row, rule) in rules.iter().enumerate() {
            let mask = Key(std::array::from_fn(|word| rule.term(word).mask));
            families.entry(mask).or_default().push(row);
        }
        let mut families: Vec<_> =
            families.into_iter().map(|(mask, rows)| Family { mask, rows }).collect();
        families.sort_by_key(|f| (f.mask.0.map(u64::count_ones).iter().sum::<u32>(), f.mask.0));

        let mut rng = SmallRng::seed_from_u64(0);
        let models: Vec<&Match> =
            (0..PACKETS).filter_map(|index| rules.get(index * rules.len() / PACKETS)).collect();
        let used = rules.iter().fold(WordSet::NONE, |used, rule| used | rule.words());
        let mut columns: [Vec<u64>; WORDS] = Default::default();
        for word in used.iter() {
            columns[word].extend(rules.iter().map(|rule| rule.term(word).value));
            // Where a packet's rule leaves bits open, it is likely to have what other rules name.
            columns[word].extend(models.iter().map(|rule| {
                let (own, other) =
                    (rule.term(word), rules[rng.random_range(0..rules.len())].term(word));
                let borrowed = if rng.random() { other.mask & !own.mask } else { 0 };
                own.value | other.value & borrowed | rng.random::<u64>() & !(own.mask | borrowed)
            }));
        }
        let counts = vec![0; (rules.len() * 8).next_power_of_two()];
        Self {
            families,
            columns,
            packets: rules.len()..rules.len() + models.len(),
            weight,
            counts,
            steps_left: BASE_STEPS + rules.len() * STEPS_PER_RULE,
        }
    }

    /// The best shape for the next partition that steepest ascent finds.
    fn climb(&mut self) -> Shape {
        let choices = self.choices();
        let commonest = self.families.iter().max_by_key(|family| family.rows.len());
        let commonest = commonest.map_or(Key::default(), |family| family.mask);
        let starts = [Mask::default(), Mask::new(commonest.0.into_iter().enumerate())];
        let [a, b] = starts.map(|start| {
            let mut best = self.judge(start);
            while self.steps_left > 0
                && let Some(better) = self.improve(&best, &choices)
            {
                best = better;
            }
            best
        });
        if a.merit > b.merit { a.shape } else { b.shape }
    }

    /// The best shape that differs from `current` in one field, if it is better.
    fn improve(&mut self, current: &Candidate, choices: &[Choice]) -> Option<Candidate> {
        let mask = &current.shape.mask;
        let neighbours = choices.iter().filter_map(|&Choice { word, replaced, bits }| {
            let changed = mask.word(word) & !replaced | bits;
            (changed != mask.word(word)).then(|| mask.with(word, changed))
        });
        let mut neighbours: Vec<(usize, Mask)> = neighbours
            .map(|mask| (self.suited(&mask).map(|family| family.rows.len()).sum(), mask))
            .collect();
        self.spend(neighbours.len() * self.families.len());
        neighbours.sort_by(|a, b| b.cmp(a));
        neighbours.dedup();

        let mut best = None;
        for (suited, mask) in neighbours {
            let to_beat = best.as_ref().unwrap_or(current).merit * 1.001;
            // At best it takes every rule that suits it, and only their own packets are compared.
            if Self::merit(&mask, suited as f64, suited as f64 / self.packets.start as f64)
                <= to_beat
            {
                break;
            }
            best = Some(self.judge(mask)).filter(|candidate| candidate.merit > to_beat).or(best);
        }
        best
    }

    /// A shape of the bits that best divide the remaining rules. Each further bit shortens the
    /// buckets but suits fewer rules, and all should be taken within the `rounds` that are left.
    fn pick_bits(&self, rounds: usize) -> Shape {
        let rows = |families: &[&Family]| families.iter().map(|f| f.rows.len()).sum::<usize>();
        let mut suited: Vec<&Family> = self.families.iter().collect();
        let share = (PACE * rows(&suited)).div_ceil(rounds);
        let depth = DEPTHS[DEPTHS.len() - 1];
        let mut mask = Mask::default();
        loop {
            let crowd = (rows(&suited) * self.weight) >> mask.count();
            let bit = if crowd > CHUNK { self.most_dividing_bit(&suited, &mask) } else { None };
            let Some((word, bit)) = bit else { break };
            suited.retain(|family| family.mask.0[word] & bit != 0);
            if rows(&suited) < share && crowd <= depth {
                break;
            }
            mask = mask.with(word, mask.word(word) | bit);
        }
        Shape { mask, depth }
    }

    /// The bit outside `mask` whose rarer value the most of these rules want, as a word and a mask.
    fn most_dividing_bit(&self, families: &[&Family], mask: &Mask) -> Option<(usize, u64)> {
        let rows = families.iter().flat_map(|f| f.rows.iter().map(move |&row| (&f.mask, row)));
        let len = rows.clone().count();
        let sample: Vec<_> = rows.step_by(len.div_ceil(BIT_SAMPLE).max(1)).collect();
        let mut best = None;
        let mut most = 0;
        for word in (0..WORDS).filter(|&word| !self.columns[word].is_empty()) {
            let mut wanting = [[0; 2]; u64::BITS as usize];
            for &(own, row) in &sample {
                for nth in crate::Lanes(own.0[word] & !mask.word(word)) {
                    wanting[nth][(self.columns[word][row] >> nth & 1) as usize] += 1;
                }
            }
            for (nth, [clear, set]) in wanting.into_iter().enumerate() {
                if usize::min(clear, set) > most {
                    most = usize::min(clear, set);
                    best = Some((word, 1 << nth));
                }
            }
        }
        best
    }

    fn spend(&mut self, steps: usize) {
        self.steps_left = self.steps_left.saturating_sub(steps);
    }

    /// The masks that the remaining rules give each field, and the single bits that most care about.
    fn choices(&self) -> Vec<Choice> {
        let mut choices = Vec::new();
        for (word, replaced) in spans().filter(|&(word, _)| !self.columns[word].is_empty()) {
            let mut uses = FxHashMap::<u64, usize>::default();
            for family in &self.families {
                *uses.entry(family.mask.0[word] & replaced).or_default() += family.rows.len();
            }
            let mut masks: Vec<u64> = uses.keys().copied().collect();
            masks.sort_by_key(|bits| (Reverse(uses[bits]), *bits));
            let commonest = masks.iter().copied().take(MAX_CHOICES).chain([0]);
            choices.extend(commonest.map(|bits| Choice { word, replaced, bits }));
            // Masks this varied are not prefixes, and no one of them suits many rules.
            if masks.len() > 65 {
                let bits = crate::Lanes(replaced).into_iter().map(|bit| 1 << bit);
                choices.extend(bits.map(|bits| Choice { word, replaced: 0, bits }));
            }
        }
        choices
    }

    /// The best depth for `mask`.
    fn judge(&mut self, mask: Mask) -> Candidate {
        let rows = self.suited(&mask).flat_map(|family| &family.rows);
        let places: Vec<usize> = rows.map(|&row| self.place(&mask, row)).collect();
        self.spend(self.families.len() + places.len() + self.packets.len());
        let mut taken = [0; DEPTHS.len()];
        for &place in &places {
            self.counts[place] += 1;
            let crowd = self.crowd(place);
            for (taken, depth) in taken.iter_mut().zip(DEPTHS) {
                *taken += usize::from(crowd <= depth);
            }
        }
        let mut chunks = [0; DEPTHS.len()];
        for row in self.packets.clone() {
            let crowd = self.crowd(self.place(&mask, row));
            for (chunks, depth) in chunks.iter_mut().zip(DEPTHS) {
                *chunks += crowd.min(depth).div_ceil(CHUNK);
            }
        }
        places.into_iter().for_each(|place| self.counts[place] = 0);

        let merit =
            |at: usize| Self::merit(&mask, taken[at] as f64, chunks[at] as f64 / PACKETS as f64);
        let best = (1..DEPTHS.len()).fold(0, |a, b| if merit(b) > merit(a) { b } else { a });
        Candidate { merit: merit(best), shape: Shape { mask, depth: DEPTHS[best] } }
    }

    /// Removes the rules that a partition of this shape takes.
    fn take(&mut self, Shape { mask, depth }: &Shape) {
        let mut families = std::mem::take(&mut self.families);
        for family in families.iter_mut().filter(|f| mask.is_within(|word| f.mask.0[word])) {
            family.rows.retain(|&row| {
                let place = self.place(mask, row);
                self.counts[place] += 1;
                self.crowd(place) > *depth
            });
        }
        families.retain(|family| !family.rows.is_empty());
        self.families = families;
        self.counts.fill(0);
    }

    fn merit(mask: &Mask, rules: f64, chunks_per_packet: f64) -> f64 {
        rules
            / (BUCKET_COST + WORD_COST * mask.parts().len() as f64 + CHUNK_COST * chunks_per_packet)
    }

    fn suited(&self, mask: &Mask) -> impl Iterator<Item = &Family> {
        self.families.iter().filter(|family| mask.is_within(|word| family.mask.0[word]))
    }

    fn place(&self, mask: &Mask, row: usize) -> usize {
        mask.hash(|word| self.columns[word][row]) as usize & (self.counts.len() - 1)
    }

    /// How many rules of the whole table the count at `place` suggests.
    fn crowd(&self, place: usize) -> usize {
        (self.counts[place] as usize * self.weight + 1).saturating_sub(self.weight)
    }
}

/// A change to a mask: in `word`, the `replaced` bits give way to `bits`.
struct Choice {
    word: usize,
    replaced: u64,
    bits: u64,
}

/// The bits of each field, as a word and a mask. Fields that share their bits repeat.
fn spans() -> impl Iterator<Item = (usize, u64)> {
    Field::ALL.into_iter().flat_map(|field| {
        let mut key = Key::default();
        key.set(field, u128::MAX);
        key.0.into_iter().enumerate().filter(|&(_, bits)| bits != 0)
    })
}
