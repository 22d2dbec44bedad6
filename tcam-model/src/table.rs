//! The entries, and the work that changing them takes.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use flow::{Key, Match, Rank, RuleId, TableId, Time};

use crate::Design;
use crate::layout::Layout;

/// What an entry does with the packets that it wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It is the rule of its rank, and serves them.
    Rule,
    /// It stands in for the software rule of its rank, and sends them to the software table.
    Cover,
}

/// One ternary entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The flow table that it belongs to.
    pub table: TableId,
    /// Its place in that table.
    pub rank: Rank,
    /// The packets that it matches.
    pub matches: Match,
    /// The slots that it takes: [`Design::width`] of its match.
    pub width: u8,
    /// What it does with those packets.
    pub role: Role,
}

/// An entry is wider than the free slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the entry takes {width} TCAM slots, and {vacant} are free; remove an entry first")]
pub struct Full {
    /// The entry's width.
    pub width: u8,
    /// The free slots.
    pub vacant: usize,
}

/// A ternary table with a fixed number of slots. The first entry that matches wins.
///
/// It shows a change at once, and says when a device of its design would be done with it.
#[derive(Clone, Debug)]
pub struct Tcam {
    design: Design,
    /// The slots that it was made with.
    size: usize,
    entries: BTreeMap<Position, Entry>,
    layout: Layout<(TableId, Reverse<u16>)>,
    reserved: usize,
    now: Time,
    busy_until: Time,
    moves: u64,
}

type Position = (TableId, Reverse<Rank>);

const HIGHEST: Rank = Rank { priority: u16::MAX, id: RuleId(0) };
const LOWEST: Rank = Rank { priority: 0, id: RuleId(u32::MAX) };

impl Tcam {
    /// An empty table, which may have no slot at all.
    pub fn new(design: Design) -> Self {
        let (entries, layout) = (BTreeMap::new(), Layout::new(design.slots));
        Self {
            size: design.slots,
            design,
            entries,
            layout,
            reserved: 0,
            now: Time(0),
            busy_until: Time(0),
            moves: 0,
        }
    }

    /// What it was made with.
    pub fn design(&self) -> &Design {
        &self.design
    }

    /// How many slots are taken.
    pub fn used(&self) -> usize {
        self.layout.used() + self.reserved
    }

    /// Keeps so many slots, in place of those before, for entries that need no order among the
    /// others. They must be free.
    pub fn reserve(&mut self, slots: usize) {
        self.reserved = slots;
        debug_assert!(self.used() <= self.design.slots);
    }

    /// How many slots are free.
    pub fn vacant(&self) -> usize {
        self.design.slots - self.used()
    }

    /// Uses no more than `slots`, or those that are taken, of the slots that it was made with.
    /// Returns how many that is.
    pub fn limit(&mut self, slots: usize) -> usize {
        self.design.slots = slots.clamp(self.used(), self.size);
        self.design.slots
    }

    /// How often the contents of a slot had to move, to keep the entries in order.
    pub fn moves(&self) -> u64 {
        self.moves
    }

    /// Sets the time at which the following updates are asked for.
    pub fn set_time(&mut self, now: Time) {
        self.now = now;
    }

    /// When the device will have carried out the updates so far, one after the other.
    pub fn busy_until(&self) -> Time {
        self.busy_until
    }

    /// When packets will meet the latest update.
    pub fn settled_at(&self) -> Time {
        self.busy_until + self.design.lag
    }

    /// Takes the updates so far as done, as those before a device's start are.
    pub fn forget_backlog(&mut self) {
        self.busy_until = Time(0);
    }

    /// Writes an entry. One of the same table and rank is overwritten, which needs no free slot.
    pub fn write(&mut self, entry: Entry) -> Result<(), Full> {
        let (position, band) = ((entry.table, Reverse(entry.rank)), band(entry.table, entry.rank));
        let held = self.entries.get(&position).map_or(0, |old| old.width);
        if usize::from(entry.width.saturating_sub(held)) > self.vacant() {
            return Err(Full { width: entry.width, vacant: self.vacant() });
        }
        (entry.width..held).for_each(|_| self.layout.remove(band));
        let moves = (held..entry.width).map(|_| self.layout.insert(band)).sum();
        self.entries.insert(position, entry);
        self.work(moves);
        Ok(())
    }

    /// Frees the slots of an entry, and returns the entry.
    pub fn erase(&mut self, table: TableId, rank: Rank) -> Option<Entry> {
        let entry = self.entries.remove(&(table, Reverse(rank)))?;
        (0..entry.width).for_each(|_| self.layout.remove(band(table, rank)));
        self.work(0);
        Some(entry)
    }

    /// The entry that wins a packet of `table`.
    pub fn lookup(&self, table: TableId, key: &Key) -> Option<&Entry> {
        self.entries(table).find(|entry| entry.matches.matches(key))
    }

    /// The entries of `table`, from the highest rank to the lowest.
    pub fn entries(&self, table: TableId) -> impl DoubleEndedIterator<Item = &Entry> {
        let positions = (table, Reverse(HIGHEST))..=(table, Reverse(LOWEST));
        self.entries.range(positions).map(|(_, entry)| entry)
    }

    fn work(&mut self, moves: usize) {
        self.moves += moves as u64;
        let moving = self.design.move_time.saturating_mul(moves.try_into().unwrap_or(u32::MAX));
        let writing = self.design.update_rate.map_or(Duration::ZERO, |rate| {
            Duration::try_from_secs_f64(rate.recip()).unwrap_or(Duration::MAX)
        });
        self.busy_until = self.busy_until.max(self.now) + writing + moving;
    }
}

fn band(table: TableId, rank: Rank) -> (TableId, Reverse<u16>) {
    (table, Reverse(rank.priority))
}

#[cfg(test)]
mod tests {
    use flow::{Field, FieldMatch};

    use super::*;

    /// An entry for the packets whose metadata has all of `bits`.
    fn entry(table: u8, priority: u16, id: u32, bits: u64) -> Entry {
        Entry {
            table: TableId(table),
            rank: Rank { priority, id: RuleId(id) },
            matches: Match::new([FieldMatch::masked(Field::Metadata, bits, bits)]).unwrap(),
            width: 1,
            role: Role::Rule,
        }
    }

    fn filled<const N: usize>(entries: [Entry; N]) -> Tcam {
        let mut tcam = Tcam::new(Design::plain(N));
        entries.into_iter().for_each(|entry| tcam.write(entry).unwrap());
        tcam
    }

    fn winner(tcam: &Tcam, table: u8, metadata: u128) -> Option<u32> {
        let mut key = Key::default();
        key.set(Field::Metadata, metadata);
        tcam.lookup(TableId(table), &key).map(|entry| entry.rank.id.0)
    }

    #[test]
    fn the_highest_priority_wins_and_then_the_lowest_id() {
        let tcam = filled([entry(0, 0, 0, 1), entry(0, u16::MAX, 2, 2), entry(0, u16::MAX, 1, 4)]);
        let winners = [0b000, 0b001, 0b011, 0b111].map(|metadata| winner(&tcam, 0, metadata));
        assert_eq!(winners, [None, Some(0), Some(2), Some(1)]);
    }

    #[test]
    fn tables_share_slots_but_not_packets() {
        let mut tcam = filled([entry(0, 9, 0, 0), entry(2, 1, 1, 0)]);
        assert_eq!([0, 1, 2].map(|table| winner(&tcam, table, 0)), [Some(0), None, Some(1)]);
        assert_eq!(tcam.write(entry(1, 1, 2, 0)), Err(Full { width: 1, vacant: 0 }));
    }

    #[test]
    fn a_full_table_can_turn_a_rule_into_a_cover() {
        let mut tcam = filled([entry(0, 1, 0, 0)]);
        let cover = Entry { role: Role::Cover, ..entry(0, 1, 0, 0) };
        tcam.write(cover.clone()).unwrap();
        assert_eq!(tcam.lookup(TableId(0), &Key::default()), Some(&cover));
    }

    #[test]
    fn erasing_frees_the_slot_and_reveals_the_entry_below() {
        let top = entry(0, 2, 1, 0);
        let mut tcam = filled([entry(0, 1, 0, 0), top.clone()]);
        assert_eq!(tcam.erase(top.table, top.rank), Some(top));
        assert_eq!((tcam.vacant(), winner(&tcam, 0, 0)), (1, Some(0)));
    }

    #[test]
    fn a_wide_entry_takes_and_frees_all_its_slots() {
        let mut tcam = Tcam::new(Design::plain(3));
        let wide = |id| Entry { width: 2, ..entry(0, 1, id, 0) };
        tcam.write(wide(0)).unwrap();
        assert_eq!(tcam.write(wide(1)), Err(Full { width: 2, vacant: 1 }));
        tcam.erase(TableId(0), wide(0).rank);
        assert_eq!(tcam.vacant(), 3);
    }

    #[test]
    fn updates_take_turns_and_pay_for_their_moves() {
        let (move_time, lag) = (Duration::from_millis(3), Duration::from_millis(500));
        let mut tcam =
            Tcam::new(Design { update_rate: Some(10.0), move_time, lag, ..Design::plain(3) });
        tcam.set_time(Time(1_000_000_000));
        for priority in [9, 7, 8] {
            tcam.write(entry(0, priority, priority.into(), 0)).unwrap();
        }
        assert_eq!(tcam.moves(), 1);
        assert_eq!(tcam.busy_until(), Time(1_303_000_000));
        assert_eq!(tcam.settled_at(), Time(1_803_000_000));
    }
}
