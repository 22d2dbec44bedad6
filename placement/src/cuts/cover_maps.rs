//! The cover maps in the fast tier.
//!
//! Busy rules mostly lie beneath the same higher ones, so their pieces share a few maps. A map that
//! covers more than a piece needs is still right for it. Bits are therefore never cleared: a map
//! goes with its last piece.

use flow::{CoverMap, CoverMapId, Key, KeySlice, Match, Ternary};
use rustc_hash::FxHashMap;

/// The most bits that a map has set: any more would turn too many packets away.
const DENSE: usize = CoverMap::BITS / 4;
/// The same for a map of pieces that have few covers. They should not pay for those of the others.
const SPARSE: usize = CoverMap::BITS / 24;
const FEW_COVERS: usize = SPARSE / 4;
/// A cover must fix this many of the slice's bits that its piece leaves open. It then takes at most
/// 1/256 of the piece.
const LEAST_BITS: u32 = 8;

#[derive(Debug, Default)]
pub(crate) struct CoverMaps(FxHashMap<CoverMapId, Shared>);

/// Where a piece's covers for one slice are to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Home {
    Shared(CoverMapId),
    New,
}

#[derive(Debug)]
struct Shared {
    map: CoverMap,
    set_bits: usize,
    capacity: usize,
    pieces: usize,
}

/// How a map of `slice` would cover the higher rule `above` for a piece, if that is narrow enough.
pub(super) fn narrow_cover(slice: KeySlice, above: &Match, piece: &Match) -> Option<Ternary> {
    let above = slice.condition(above);
    let piece = slice.condition(piece);
    let both = Ternary { value: above.value | piece.value, mask: above.mask | piece.mask };
    ((above.mask & !piece.mask).count_ones() >= LEAST_BITS).then_some(both)
}

/// Whether one piece's own covers fit in a map.
pub(super) fn fits(map: &CoverMap) -> bool {
    map.count() <= DENSE
}

/// The capacity of the map that a piece with these covers would like.
fn capacity_for(own: &CoverMap) -> usize {
    if own.count() <= FEW_COVERS { SPARSE } else { DENSE }
}

impl CoverMaps {
    /// What a map is charged: its 8 kB are the memory of about so many entries with their counters.
    pub const SLOTS: usize = 64;

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, id: CoverMapId) -> Option<&CoverMap> {
        self.0.get(&id).map(|shared| &shared.map)
    }

    /// Whether some map has this slice.
    pub fn has(&self, slice: KeySlice) -> bool {
        self.0.values().any(|shared| shared.map.slice() == slice)
    }

    /// The home of each of a piece's maps, if there can be `most` maps in all.
    pub fn homes(&self, own: &[CoverMap], samples: &[Key], most: usize) -> Option<Vec<Home>> {
        let mut vacancies = most.saturating_sub(self.len());
        let home = |own: &CoverMap| {
            let wanted = capacity_for(own);
            let hosts = self.hosts(own, samples);
            if let Some(&id) = hosts.iter().find(|id| self.0[id].capacity == wanted) {
                return Some(Home::Shared(id));
            }
            if vacancies == 0 {
                return hosts.first().copied().map(Home::Shared);
            }
            vacancies -= 1;
            Some(Home::New)
        };
        own.iter().map(home).collect()
    }

    /// The maps that have room for a piece's `own` covers and let most of its `samples` through,
    /// the emptiest first.
    fn hosts(&self, own: &CoverMap, samples: &[Key]) -> Vec<CoverMapId> {
        let suits = |shared: &Shared| {
            let words = shared.map.words().iter().zip(own.words());
            let together: u32 = words.map(|(ours, theirs)| (ours | theirs).count_ones()).sum();
            let turned_away = samples.iter().filter(|key| shared.map.covers(key)).count();
            together as usize <= shared.capacity && 2 * turned_away <= samples.len()
        };
        let same_slice = self.0.iter().filter(|(_, shared)| shared.map.slice() == own.slice());
        let mut hosts: Vec<_> =
            same_slice.filter(|(_, shared)| suits(shared)).map(|(&id, _)| id).collect();
        hosts.sort_by_key(|id| (self.0[id].set_bits, *id));
        hosts
    }

    /// Puts a piece's covers in their home.
    pub fn join(&mut self, own: &CoverMap, home: Home) -> CoverMapId {
        let id = match home {
            Home::Shared(id) => id,
            Home::New => {
                let mut ids = (0..=u8::MAX).map(CoverMapId);
                ids.find(|id| !self.0.contains_key(id)).expect("the limits allow fewer maps")
            }
        };
        let shared = self.0.entry(id).or_insert_with(|| Shared {
            map: CoverMap::new(own.slice()),
            set_bits: 0,
            capacity: capacity_for(own),
            pieces: 0,
        });
        shared.map.include(own);
        shared.set_bits = shared.map.count();
        shared.pieces += 1;
        id
    }

    pub fn leave(&mut self, id: CoverMapId) {
        if let Some(shared) = self.0.get_mut(&id) {
            shared.pieces -= 1;
            if shared.pieces == 0 {
                self.0.remove(&id);
            }
        }
    }

    /// Has a map cover a new rule `above` one of its pieces, if that is narrow and there is room.
    /// Returns how many bits that has set.
    pub fn extend(&mut self, id: CoverMapId, above: &Match, piece: &Match) -> Option<usize> {
        let shared = self.0.get_mut(&id).filter(|shared| shared.set_bits < shared.capacity)?;
        let added = shared.map.add(narrow_cover(shared.map.slice(), above, piece)?);
        shared.set_bits += added;
        Some(added)
    }
}
