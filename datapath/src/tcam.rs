//! The TCAM as lcores search it: small enough to stay in a CPU's caches.
//!
//! Each flow table has a [`Forest`] for its entries in the TCAM. A rule's entry gives the
//! same hit as the software table would, so it needs no further step. Every other entry has a
//! [`Tag`] in place of a program.
//!
//! A miss is always safe, since the software table has every rule. A hit is right because placement
//! keeps a cover above each rule that a software rule outranks, and because a cut is right by itself.

use arrayvec::ArrayVec;
use classifier::{Forest, Hit, Lanes};
use flow::packet::Hop;
use flow::{BURST, CoverMap, CoverMapId, Cut, KeySlice, Keys, PATH_LEN, Rank, TableId, WORDS};

use crate::program::PortIndex;

/// A cut's position among the lcores' cuts and their counters.
pub(crate) type CutSlot = u16;

/// What an entry is, unless it is a whole rule. Of two entries of one rank, the later kind wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It sends the packets of a software rule to the software table.
    Cover,
    /// A piece that holds only outside its cover maps.
    MappedPiece,
    /// A piece that holds for all its packets, so it can serve those that a map turns away.
    Piece,
    Path,
    /// It sends some of a piece's packets to the software table.
    PieceCover,
}

/// The payload of an entry that is not a whole rule. From the top it has ones, which set it apart
/// from a program's id, then its kind, its cut's slot, and its number among that cut's covers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag(u32);

impl Tag {
    const SLOT_SHIFT: u32 = Cut::MAX_COVERS.next_power_of_two().ilog2();
    const KIND_SHIFT: u32 = Self::SLOT_SHIFT + CutSlot::BITS;
    /// Payloads have 24 bits, and those from here on are tags.
    const FIRST: u32 = (1 << 24) - (8 << Self::KIND_SHIFT);

    /// The hit of an entry. `nth` tells the covers of one piece apart.
    pub fn hit(rank: Rank, kind: Kind, slot: CutSlot, nth: usize) -> Hit {
        let kind = (kind as u32) << Self::KIND_SHIFT;
        Hit::new(rank, Self::FIRST | kind | u32::from(slot) << Self::SLOT_SHIFT | nth as u32)
    }

    /// Whether a hit's payload reads as a tag.
    #[inline]
    pub fn is_in(hit: Hit) -> bool {
        hit.payload() >= Self::FIRST
    }

    #[inline]
    fn is(self, kind: Kind) -> bool {
        self.0 >> Self::KIND_SHIFT & 7 == kind as u32
    }

    #[inline]
    fn slot(self) -> CutSlot {
        (self.0 >> Self::SLOT_SHIFT) as CutSlot
    }
}

/// What a packet of a piece needs.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    /// That of its rule.
    pub hit: Hit,
    pub maps: ArrayVec<(CoverMapId, KeySlice), { Cut::MAX_COVER_MAPS }>,
}

/// What most packets of a path need, in one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(crate) struct PathSummary {
    /// If all that its rules do is this hop and an output, the port.
    pub exit: Option<PortIndex>,
    pub hop: Hop,
    pub tables: Visited,
}

/// The tables of a path, one in each byte from the lowest up. The first is table 0, and any further
/// zero is the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Visited(u64);

impl Visited {
    pub fn new(steps: &[(TableId, Hit)]) -> Self {
        Self(steps.iter().rev().fold(0, |later, (table, _)| later << u8::BITS | u64::from(table.0)))
    }

    /// The tables after the first.
    #[inline]
    pub fn later(self) -> impl Iterator<Item = TableId> {
        self.0.to_le_bytes().into_iter().skip(1).take_while(|&table| table != 0).map(TableId)
    }
}

/// The table and the hit of each rule of a path.
pub(crate) type Steps = ArrayVec<(TableId, Hit), PATH_LEN>;

#[derive(Clone, Default)]
pub(crate) struct Tcam {
    /// Up to the last table that has had an entry.
    pub tables: Vec<Forest>,
    /// Whether an lcore may skip a search that does not pay.
    pub may_bypass: bool,
    /// These three are by slot.
    pieces: Vec<Piece>,
    pub paths: Vec<PathSummary>,
    pub steps: Vec<Steps>,
    /// The bits of every cover map, one map after the other.
    map_words: Vec<u64>,
}

/// The lanes that the TCAM serves, by their kind of entry.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Served {
    pub rules: Lanes,
    pub pieces: Lanes,
    pub paths: Lanes,
}

impl Served {
    #[inline]
    pub fn all(self) -> Lanes {
        self.rules | self.pieces | self.paths
    }
}

impl Tcam {
    /// The entries of a table, if it has any.
    #[inline]
    pub fn table(&self, table: TableId) -> Option<&Forest> {
        self.tables.get(table.index()).filter(|entries| !entries.is_empty())
    }

    pub fn table_mut(&mut self, table: TableId) -> &mut Forest {
        if self.tables.len() <= table.index() {
            self.tables.resize_with(table.index() + 1, Forest::default);
        }
        &mut self.tables[table.index()]
    }

    pub fn set_piece(&mut self, slot: CutSlot, piece: Piece) {
        put(&mut self.pieces, slot, piece);
    }

    pub fn set_path(&mut self, slot: CutSlot, summary: PathSummary, steps: Steps) {
        put(&mut self.paths, slot, summary);
        put(&mut self.steps, slot, steps);
    }

    pub fn set_cover_map(&mut self, id: CoverMapId, map: &CoverMap) {
        let start = usize::from(id.0) * CoverMap::WORDS;
        self.map_words.resize(self.map_words.len().max(start + CoverMap::WORDS), 0);
        self.map_words[start..][..CoverMap::WORDS].copy_from_slice(map.words());
    }

    /// Searches one table's `entries`. A lane that a rule or a piece serves gets that rule's hit,
    /// and one that a cut serves gets its slot.
    #[inline]
    pub fn search(
        &self,
        entries: &Forest,
        keys: &Keys,
        lanes: Lanes,
        hits: &mut [Hit; BURST],
        slots: &mut [CutSlot; BURST],
    ) -> Served {
        let found = entries.lookup(keys, lanes, hits);
        let tagged = found & entries.select_payloads(hits, Tag::FIRST);
        let mut served = Served { rules: found.without(tagged), ..Served::default() };

        // Kinds come in no order that a branch predictor could learn, so each gets a set of lanes.
        let mut mapped = Lanes::default();
        for lane in tagged {
            let tag = Tag(hits[lane].payload());
            slots[lane] = tag.slot();
            mapped.add_if(tag.is(Kind::MappedPiece), lane);
            served.pieces.add_if(tag.is(Kind::Piece), lane);
            served.paths.add_if(tag.is(Kind::Path), lane);
        }
        served.pieces = served.pieces | mapped.without(self.covered(mapped, keys, slots));
        for lane in served.pieces {
            hits[lane] = self.pieces[usize::from(slots[lane])].hit;
        }
        served
    }

    /// Those of `lanes` that a map of their piece turns away. Each round asks one more map.
    #[inline]
    fn covered(&self, mut lanes: Lanes, keys: &Keys, slots: &[CutSlot; BURST]) -> Lanes {
        let mut covered = Lanes::default();
        for nth in 0..Cut::MAX_COVER_MAPS {
            for lane in std::mem::take(&mut lanes) {
                let maps = &self.pieces[usize::from(slots[lane])].maps;
                let (map, slice) = maps[nth];
                let value = usize::from(slice.of(keys.0[usize::from(slice.word) % WORDS][lane]));
                let word = self.map_words[usize::from(map.0) * CoverMap::WORDS + value / 64];
                covered.add_if(word >> (value % 64) & 1 == 1, lane);
                lanes.add_if(maps.len() > nth + 1, lane);
            }
        }
        covered
    }
}

/// Slots that are skipped get copies, which no entry names.
fn put<T: Clone>(list: &mut Vec<T>, slot: CutSlot, item: T) {
    let slot = usize::from(slot);
    list.resize(list.len().max(slot + 1), item.clone());
    list[slot] = item;
}
