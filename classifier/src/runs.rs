//! Where a partition's rules are stored.
//!
//! A rule is a *row* of words: its hit, then a value and a mask for each key word that the
//! partition compares. A *run* is the rows of one bucket, best first, in chunks of up to four.
//! A chunk is stored column by column, so one vector load reads a word of all its rows.

use arrayvec::ArrayVec;
use flow::{Match, Ternary, WORDS, WordSet};

use crate::Hit;
use crate::simd::prefetch_at;

/// The most rows that a chunk has.
pub(crate) const CHUNK: usize = 4;

/// Some rows in [`Runs`]. The default has none.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Run {
    pub start: usize,
    pub len: usize,
}

impl Run {
    const LEN_BITS: u32 = 10;
    /// How many of a word's low bits hold a run.
    pub const BITS: u32 = 26 + Self::LEN_BITS;
    pub const MAX_LEN: usize = (1 << Self::LEN_BITS) - 1;

    /// The run in the low bits of `word`.
    #[inline(always)]
    pub fn of(word: u64) -> Self {
        let bits = (word & ((1 << Self::BITS) - 1)) as usize;
        Self { start: bits >> Self::LEN_BITS, len: bits & Self::MAX_LEN }
    }

    /// The rest of a run that is longer than a chunk.
    #[inline(always)]
    pub fn after_chunk(self) -> Self {
        Self { start: self.start + CHUNK, len: self.len - CHUNK }
    }

    #[inline(always)]
    pub fn bits(self) -> u64 {
        ((self.start << Self::LEN_BITS) + self.len) as u64
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Runs {
    words: WordSet,
    /// The same words, as a list.
    columns: ArrayVec<u8, WORDS>,
    /// It ends with a spare chunk, so that a whole one can be read from any row.
    cells: Vec<u64>,
    /// The starts of the unused runs, by the rows that they have [room](room_for) for.
    free: Vec<Vec<u32>>,
}

impl Runs {
    /// Room for rules that use no other `words`.
    pub fn new(words: WordSet) -> Self {
        let columns = words.iter().map(|word| word as u8).collect();
        Self { words, columns, cells: vec![0; CHUNK * (1 + 2 * words.count())], free: Vec::new() }
    }

    #[inline]
    pub fn words(&self) -> WordSet {
        self.words
    }

    #[inline]
    pub fn columns(&self) -> &[u8] {
        &self.columns
    }

    #[inline]
    pub fn cells(&self) -> &[u64] {
        &self.cells
    }

    /// How many rows there is room for, used or not.
    pub fn capacity(&self) -> usize {
        self.cells.len() / self.width()
    }

    /// Starts to fetch the first row of `run`.
    pub fn prefetch(&self, run: Run) {
        prefetch_at(&self.cells, run.start * self.width());
        prefetch_at(&self.cells, (run.start + 1) * self.width() - 1);
    }

    pub fn hit(&self, run: Run, row: usize) -> Hit {
        Hit(self.cells[self.place(run, row).0])
    }

    /// A row's condition on `word`, which must be one of the words compared.
    pub fn term(&self, run: Run, row: usize, word: usize) -> Ternary {
        let (first, step) = self.place(run, row);
        let value = first + step * (1 + 2 * WordSet(self.words.0 & ((1 << word) - 1)).count());
        Ternary { value: self.cells[value], mask: self.cells[value + step] }
    }

    pub fn rule(&self, run: Run, row: usize) -> (Match, Hit) {
        let terms = self.words.iter().map(|word| (word, self.term(run, row, word)));
        (Match::from_words(terms), self.hit(run, row))
    }

    /// Whether a row's match is `matches`.
    pub fn has_match(&self, run: Run, row: usize, matches: &Match) -> bool {
        self.words.iter().all(|word| self.term(run, row, word) == matches.term(word))
            && self.words.includes(matches.words())
    }

    /// The first row of `run` whose hit is not above `hit`.
    pub fn position(&self, run: Run, hit: Hit) -> usize {
        let mut rows = 0..run.len;
        while !rows.is_empty() {
            let middle = rows.start.midpoint(rows.end);
            if self.hit(run, middle) > hit {
                rows.start = middle + 1;
            } else {
                rows.end = middle;
            }
        }
        rows.start
    }

    /// Replaces `run` by one that also has this rule.
    pub fn insert(&mut self, run: Run, matches: &Match, hit: Hit) -> Run {
        let (len, longer) = (run.len, self.allocate(run.len + 1));
        let at = self.position(run, hit);
        for row in 0..len {
            self.copy_row((run, row), (longer, row + usize::from(row >= at)));
        }
        let terms = self.words.iter().map(|word| matches.term(word));
        let mut row: ArrayVec<u64, { 1 + 2 * WORDS }> = [hit.0].into_iter().collect();
        terms.for_each(|term| row.extend([term.value, term.mask]));
        let (first, step) = self.place(longer, at);
        for (column, cell) in row.into_iter().enumerate() {
            self.cells[first + column * step] = cell;
        }
        self.release(run);
        longer
    }

    /// Replaces `run` by one without the row `at`.
    pub fn remove(&mut self, run: Run, at: usize) -> Run {
        let shorter = self.allocate(run.len - 1);
        for row in 0..shorter.len {
            self.copy_row((run, row + usize::from(row >= at)), (shorter, row));
        }
        self.release(run);
        shorter
    }

    fn width(&self) -> usize {
        1 + 2 * self.columns.len()
    }

    /// The first cell of a row, and the distance to each next one.
    fn place(&self, run: Run, row: usize) -> (usize, usize) {
        let before = row - row % CHUNK;
        let first = (run.start + before) * self.width() + row % CHUNK;
        (first, CHUNK.min(run.len - before))
    }

    fn copy_row(&mut self, from: (Run, usize), to: (Run, usize)) {
        let (from, to) = (self.place(from.0, from.1), self.place(to.0, to.1));
        for column in 0..self.width() {
            self.cells[to.0 + column * to.1] = self.cells[from.0 + column * from.1];
        }
    }

    fn allocate(&mut self, len: usize) -> Run {
        if len == 0 {
            return Run::default();
        }
        let room = room_for(len);
        let start = self.free.get_mut(room).and_then(Vec::pop).unwrap_or_else(|| {
            let start = self.capacity() - CHUNK;
            self.cells.resize(self.cells.len() + room * self.width(), 0);
            start as u32
        });
        Run { start: start as usize, len }
    }

    /// Frees the rows of `run` for another.
    pub fn release(&mut self, run: Run) {
        if run.len > 0 {
            let room = room_for(run.len);
            self.free.resize_with(self.free.len().max(room + 1), Vec::new);
            self.free[room].push(run.start as u32);
        }
    }
}

/// The rows that are set aside for a run. Long runs come in few sizes, or one that grew to 256 rows
/// would leave an unused run of every shorter length behind.
fn room_for(len: usize) -> usize {
    if len <= 2 * CHUNK { len } else { len.next_power_of_two() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_growing_run_leaves_few_rows_unused() {
        let mut runs = Runs::new(WordSet::NONE);
        let mut run = Run::default();
        for nth in 1..=256 {
            run = runs.insert(run, &Match::default(), Hit(nth));
        }
        assert!(runs.capacity() < 5 * run.len, "{}", runs.capacity());
    }
}
