//! The answers that tables have given lately, for traffic that repeats its flows.
//!
//! An answer is kept with the version of the table that gave it, so no change can leave a stale
//! one. A miss costs one ordinary lookup, and a table whose traffic mostly misses does without.

use flow::{BURST, Keys, TableId, WORDS};

use crate::mask::{self, Part};
use crate::simd::{Task, Vector, prefetch};
use crate::{Classifier, Hit, Lanes};

/// The size of each of the two shelves.
const SHELF_BYTES: usize = 1 << 20;
/// The key words of an IPv4 five-tuple, and of an IPv6 one with its port.
const NARROW: usize = 2;
const WIDE: usize = 6;
/// A table with fewer partitions answers as fast as a shelf does.
const FEWEST_PARTITIONS: usize = 2;
/// After this many lookups, the memo must have known half of the answers.
const TRIAL: usize = 4096;
/// Otherwise it sits out this many, so that its trials cost such traffic next to nothing.
const REST: usize = 32 * TRIAL;

/// One thread's memory of lookups in any number of tables.
#[derive(Debug)]
pub struct Memo {
    narrow: Shelf<NARROW>,
    wide: Shelf<WIDE>,
    trials: Vec<Trial>,
}

/// Each key has one place, and the latest answer keeps it.
#[derive(Debug)]
struct Shelf<const N: usize>(Box<[Answer<N>]>);

#[derive(Clone, Copy, Debug)]
#[repr(align(32))]
struct Answer<const N: usize> {
    version: u64,
    hit: Hit,
    /// The bits of the key that some rule cares about.
    words: [u64; N],
}

/// Whether the memo pays for one table.
#[derive(Clone, Copy, Debug, Default)]
struct Trial {
    asked: usize,
    known: usize,
    rest: usize,
}

impl Default for Memo {
    fn default() -> Self {
        let trials = vec![Trial::default(); 1 << u8::BITS];
        Self { narrow: Shelf::new(), wide: Shelf::new(), trials }
    }
}

impl Memo {
    /// Does what [`Classifier::lookup`] does. The memo judges the traffic of each `id` apart.
    #[inline]
    pub fn lookup(
        &mut self,
        (id, table): (TableId, &Classifier),
        keys: &Keys,
        lanes: Lanes,
        hits: &mut [Hit; BURST],
    ) -> Lanes {
        let (words, trial) = (table.used.parts().len(), &mut self.trials[id.index()]);
        if table.partitions() < FEWEST_PARTITIONS || words > WIDE || trial.sits_out(lanes.count()) {
            return table.lookup(keys, lanes, hits);
        }
        let (matched, known) = match words {
            ..=NARROW => {
                table.isa.run(Recall { shelf: &mut self.narrow, table, keys, lanes, hits })
            }
            _ => table.isa.run(Recall { shelf: &mut self.wide, table, keys, lanes, hits }),
        };
        trial.record(lanes.count(), known.count());
        matched
    }
}

impl Trial {
    #[inline]
    fn sits_out(&mut self, lookups: usize) -> bool {
        self.rest = self.rest.saturating_sub(lookups);
        self.rest > 0
    }

    #[inline]
    fn record(&mut self, asked: usize, known: usize) {
        (self.asked, self.known) = (self.asked + asked, self.known + known);
        if self.asked >= TRIAL {
            let rest = if 2 * self.known < self.asked { REST } else { 0 };
            *self = Self { rest, ..Self::default() };
        }
    }
}

impl<const N: usize> Shelf<N> {
    const LEN: usize = SHELF_BYTES / size_of::<Answer<N>>();

    fn new() -> Self {
        // Version 0 is that of a table which never had a rule.
        Self(vec![Answer { version: 0, hit: Hit::NONE, words: [0; N] }; Self::LEN].into())
    }
}

/// The lookup of a burst on a shelf, and in the table of what the shelf lacks.
struct Recall<'a, const N: usize> {
    shelf: &'a mut Shelf<N>,
    table: &'a Classifier,
    keys: &'a Keys,
    lanes: Lanes,
    hits: &'a mut [Hit; BURST],
}

impl<const N: usize> Task for Recall<'_, N> {
    /// The lanes that have a hit, and those whose answer was on the shelf.
    type Output = (Lanes, Lanes);

    #[inline(always)]
    fn run<V: Vector>(self) -> (Lanes, Lanes) {
        let Self { shelf, table, keys, lanes, hits } = self;
        let (answers, version) = (&mut shelf.0[..Shelf::<N>::LEN], table.version);
        let parts: [Part; N] =
            std::array::from_fn(|at| table.used.parts().get(at).copied().unwrap_or_default());
        let words = |lane: usize| parts.map(|part| keys.0[part.word % WORDS][lane] & part.bits);

        let columns = parts.map(|part| (part, &keys.0[part.word % WORDS]));
        let mut hashes = [0; BURST];
        for at in (0..BURST).step_by(V::LEN) {
            mask::hash::<V>(&columns, at).add(V::splat(version)).store(&mut hashes[at..]);
        }
        let place = |lane: usize| hashes[lane] as usize % Shelf::<N>::LEN;
        for lane in lanes {
            prefetch(&answers[place(lane)].version);
            prefetch(&answers[place(lane)].words[N - 1]);
        }
        let (mut known, mut matched) = (0, 0);
        for lane in lanes {
            let answer = &answers[place(lane)];
            let pairs = answer.words.iter().zip(words(lane));
            let differing = pairs.fold(answer.version ^ version, |bits, (a, b)| bits | a ^ b);
            hits[lane] = answer.hit;
            known |= u64::from(differing == 0) << lane;
            matched |= u64::from(answer.hit != Hit::NONE) << lane;
        }
        matched &= known;

        let unknown = lanes.without(Lanes(known));
        if unknown.0 != 0 {
            let mut found = [Hit::NONE; BURST];
            matched |= table.lookup(keys, unknown, &mut found).0;
            for lane in unknown {
                hits[lane] = found[lane];
                answers[place(lane)] = Answer { version, hit: found[lane], words: words(lane) };
            }
        }
        (Lanes(matched), Lanes(known))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_does_without_for_a_while_once_most_of_its_keys_were_new() {
        let mut trial = Trial::default();
        trial.record(TRIAL, TRIAL / 2);
        assert!(!trial.sits_out(1));
        trial.record(TRIAL, TRIAL / 2 - 1);
        assert!(trial.sits_out(REST - 1));
        assert!(!trial.sits_out(1));
    }
}
