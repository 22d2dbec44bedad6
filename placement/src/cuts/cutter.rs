//! Narrows a match around a sampled packet until the higher rules no longer overlap it.
//!
//! Each step lengthens the prefix of one field. It takes the step that sheds the most higher rules
//! for the traffic that it loses, which the other samples tell.

use flow::{Field, Key, Match, Prerequisite, RuleId, Ternary, VLAN_PRESENT, WORDS};

use crate::index::{Effort, GaveUp};

/// A choice is made by a sample of this many exceptions.
pub(super) const JUDGED_EXCEPTIONS: usize = 256;
/// What each further bit is taken to cost, in halvings of the traffic, even if no sample is lost.
const COST_OF_A_BIT: f32 = 0.02;

/// A higher rule that overlaps the match.
pub(super) type Exception<'a> = (RuleId, &'a Match);

#[derive(Clone, Debug)]
pub(super) struct Cutter {
    /// The bits that the match fixes. They have the values that all of `samples` have.
    pub fixed: Key,
    /// The bits that the match must leave open.
    pub unknown: Key,
    /// The samples that meet the match. The first always will.
    pub samples: Vec<Key>,
}

/// A field's bits in one key word.
#[derive(Clone, Copy)]
struct Span {
    field: Field,
    word: usize,
    bits: u64,
}

impl Cutter {
    /// A match that takes every packet. There must be a sample.
    pub fn new(samples: Vec<Key>) -> Self {
        Self { fixed: Key::default(), unknown: Key::default(), samples }
    }

    pub fn matches(&self) -> Match {
        let term =
            |word: usize| Ternary { value: self.samples[0].0[word], mask: self.fixed.0[word] };
        Match::from_words((0..WORDS).map(|word| (word, term(word))))
    }

    /// The narrowest match that takes all the samples.
    pub fn hull(&self) -> Match {
        Match::from_words((0..WORDS).map(|word| {
            let value = self.samples[0].0[word];
            let differing =
                self.samples.iter().fold(0, |bits, sample| bits | sample.0[word] ^ value);
            (word, Ternary { value, mask: !differing })
        }))
    }

    /// Narrows the match to a rule's, unless the first sample is not known to meet that.
    pub fn enter(&mut self, rule: &Match) -> Option<()> {
        let is_known = rule.terms().all(|(word, term)| term.mask & self.unknown.0[word] == 0);
        (is_known && rule.matches(&self.samples[0])).then(|| {
            rule.terms().for_each(|(word, term)| self.fix_bits(word, term.mask));
        })
    }

    /// Fixes some bits of a field, and whatever OpenFlow then wants a match to name too.
    pub fn fix(&mut self, field: Field, bits: u128) {
        let mut mask = Key::default();
        mask.set(field, bits);
        (0..WORDS).for_each(|word| self.fix_bits(word, mask.0[word]));
        self.fix_prerequisite(field);
    }

    /// Narrows the match until at most `allowed` of the `exceptions` overlap it, and further while
    /// that loses no sample. The others are dropped from the list. It fails if they cannot be told
    /// from the first sample.
    pub fn shed(
        &mut self,
        exceptions: &mut Vec<Exception>,
        allowed: usize,
        effort: &mut Effort,
    ) -> Result<(), GaveUp> {
        let spans = self.spans();
        while !exceptions.is_empty() {
            effort.spend(exceptions.len())?;
            let judged = exceptions.iter().step_by(exceptions.len().div_ceil(JUDGED_EXCEPTIONS));
            let judged: Vec<&Match> = judged.map(|&(_, above)| above).collect();
            let steps = spans.iter().filter_map(|&span| self.best_step(span, &judged));
            let step = steps.max_by(|a, b| a.merit.total_cmp(&b.merit));
            let may_stop = exceptions.len() <= allowed;
            match step {
                Some(step) if !may_stop || step.kept == self.samples.len() => {
                    self.fix_bits(step.span.word, step.bits);
                    self.fix_prerequisite(step.span.field);
                }
                _ if may_stop => break,
                _ => return Err(GaveUp),
            }
            let matches = self.matches();
            exceptions.retain(|(_, above)| above.overlaps(&matches));
        }
        // A rule that takes the first sample itself shows that the sample is out of date.
        let is_stale = exceptions.iter().any(|(_, above)| above.matches(&self.samples[0]));
        if is_stale { Err(GaveUp) } else { Ok(()) }
    }

    /// The best prefix of one field, if any sheds an exception.
    fn best_step(&self, span: Span, exceptions: &[&Match]) -> Option<Step> {
        let seed = self.samples[0].0[span.word];
        // A prefix that reaches the highest bit in which something differs from the seed excludes it.
        let first_difference = |differing: u64| (differing & span.bits).leading_zeros() as usize;
        let mut shed_at = [0; 65];
        for above in exceptions {
            let term = above.term(span.word);
            shed_at[first_difference((term.value ^ seed) & term.mask)] += 1;
        }
        let mut lost_at = [0; 65];
        for sample in &self.samples {
            lost_at[first_difference(sample.0[span.word] ^ seed)] += 1;
        }

        let last = 63 - span.bits.trailing_zeros() as usize;
        let mut shed = 0;
        let mut kept = self.samples.len();
        let mut best: Option<Step> = None;
        for position in span.bits.leading_zeros() as usize..=last {
            shed += shed_at[position];
            kept -= lost_at[position];
            let is_worth_a_look = match span.field.spec().maskable {
                true => shed_at[position] > 0,
                false => position == last && shed > 0,
            };
            if is_worth_a_look {
                let bits = span.bits & u64::MAX << (63 - position);
                let new_bits = (bits & !self.fixed.0[span.word]).count_ones() as f32;
                // The seed is kept by design, so it counts only as a random packet would.
                let share = ((kept - 1) as f32 + (-new_bits).exp2()) / self.samples.len() as f32;
                let merit = shed as f32 / (COST_OF_A_BIT * new_bits - share.log2());
                if best.as_ref().is_none_or(|best| merit > best.merit) {
                    best = Some(Step { span, bits, kept, merit });
                }
            }
        }
        best
    }

    /// The fields that the first sample is known to have.
    fn spans(&self) -> Vec<Span> {
        let mut spans = Vec::new();
        for field in Field::ALL.into_iter().filter(|&field| self.has(field)) {
            let mut whole = Key::default();
            whole.set(field, u128::MAX);
            let words = whole.0.into_iter().enumerate().filter(|&(_, bits)| bits != 0);
            spans.extend(words.map(|(word, bits)| Span { field, word, bits }));
        }
        spans
    }

    /// Whether the first sample has a field, and a match may name it.
    pub fn has(&self, field: Field) -> bool {
        let seed = &self.samples[0];
        let has_prerequisite = match field.spec().prerequisite {
            Prerequisite::None => true,
            Prerequisite::Has(other) => self.has(other),
            Prerequisite::Tagged => {
                self.has(Field::VlanVid) && seed.get(Field::VlanVid) & u128::from(VLAN_PRESENT) != 0
            }
            Prerequisite::Is(other, values) => {
                self.has(other) && values.iter().any(|&value| seed.get(other) == value.into())
            }
        };
        has_prerequisite && self.unknown.get(field) == 0
    }

    fn fix_prerequisite(&mut self, field: Field) {
        match field.spec().prerequisite {
            Prerequisite::None => {}
            Prerequisite::Tagged => self.fix(Field::VlanVid, VLAN_PRESENT.into()),
            Prerequisite::Has(other) | Prerequisite::Is(other, _) => self.fix(other, u128::MAX),
        }
    }

    fn fix_bits(&mut self, word: usize, bits: u64) {
        let seed = self.samples[0].0[word];
        self.fixed.0[word] |= bits;
        self.samples.retain(|sample| (sample.0[word] ^ seed) & bits == 0);
    }
}

/// A longer prefix for one field.
struct Step {
    span: Span,
    bits: u64,
    /// How many samples it keeps.
    kept: usize,
    /// The exceptions that it sheds, for each halving of the traffic.
    merit: f32,
}
