//! The search of the trees for a burst.
//!
//! All packets go down one level at a time, so no branch depends on a packet and their loads overlap.

use std::hint::select_unpredictable;

use flow::{BURST, Keys, WORDS};

use super::tree::{Node, Tree};
use crate::hit::PAYLOAD_BITS;
use crate::runs::CHUNK;
use crate::search::below;
use crate::simd::{Task, Vector, as_words};
use crate::{Hit, Lanes};

pub(super) struct Descent<'a> {
    pub trees: &'a [Tree],
    pub keys: &'a Keys,
    pub lanes: Lanes,
    /// Each is raised to the best hit that the trees have.
    pub hits: &'a mut [Hit; BURST],
}

impl Task for Descent<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector>(self) {
        let Self { trees, keys, lanes, hits } = self;
        let best = as_words(hits);
        let mut nodes = [Node::EMPTY; BURST];
        for tree in trees {
            let open = below::<V>(best, tree.top, lanes);
            let mut pending = descend(tree, keys, open, &mut nodes);
            while !pending.is_empty() {
                let leaves = Leaves { tree, keys, nodes: &mut nodes, best };
                // The usual widths get loops of their own.
                pending = match *tree.words {
                    [a] => leaves.compare::<V::Narrow>(&[a], pending),
                    [a, b] => leaves.compare::<V::Narrow>(&[a, b], pending),
                    [a, b, c] => leaves.compare::<V::Narrow>(&[a, b, c], pending),
                    [a, b, c, d] => leaves.compare::<V::Narrow>(&[a, b, c, d], pending),
                    [a, b, c, d, e] => leaves.compare::<V::Narrow>(&[a, b, c, d, e], pending),
                    ref words => leaves.compare::<V::Narrow>(words, pending),
                };
            }
        }
    }
}

/// Takes each of `lanes` to the end of its branch, and returns those that reach a leaf.
#[inline(always)]
fn descend(tree: &Tree, keys: &Keys, lanes: Lanes, nodes: &mut [Node; BURST]) -> Lanes {
    let root = tree.root;
    let root_words = &keys.0[root.word % WORDS];
    let root_children = &tree.nodes[..root.children()];
    for lane in lanes {
        nodes[lane] = root_children[root.child(root_words[lane])];
    }
    let mut inner = lanes & Lanes::select(|lane| nodes[lane].is_inner());
    while !inner.is_empty() {
        let mut deeper = Lanes::default();
        for lane in inner {
            let stride = nodes[lane].stride();
            let child = nodes[lane].first_child() + stride.child(keys.0[stride.word][lane]);
            nodes[lane] = tree.nodes[child];
            deeper.add_if(nodes[lane].is_inner(), lane);
        }
        inner = deeper;
    }
    lanes & Lanes::select(|lane| nodes[lane] != Node::EMPTY)
}

/// The leaves that the lanes have reached in one tree.
struct Leaves<'a> {
    tree: &'a Tree,
    keys: &'a Keys,
    nodes: &'a mut [Node; BURST],
    best: &'a mut [u64; BURST],
}

impl Leaves<'_> {
    /// Compares each of `lanes` with the first chunk of its leaf, and returns those that must go on.
    #[inline(always)]
    fn compare<V: Vector>(self, words: &[u8], lanes: Lanes) -> Lanes {
        let width = 1 + 2 * words.len();
        let mut unfinished = Lanes::default();
        for lane in lanes {
            let leaf = self.nodes[lane];
            let chunk = &self.tree.columns[leaf.first_chunk() * width..][..width];
            let mut matched = 0;
            for at in (0..CHUNK).step_by(V::LEN) {
                let mut differing = V::splat(0);
                for (index, &word) in words.iter().enumerate() {
                    let key = V::splat(self.keys.0[usize::from(word) % WORDS][lane]);
                    let values = V::load(&chunk[2 * index + 1].0[at..]);
                    let masks = V::load(&chunk[2 * index + 2].0[at..]);
                    differing = differing.or(key.and(masks).xor(values));
                }
                matched |= u32::from(differing.zeros()) << at;
            }
            let hit = chunk[0].0[matched.trailing_zeros() as usize % CHUNK];
            let found = select_unpredictable(matched == 0, 0, hit);
            let before = self.best[lane];
            self.best[lane] = select_unpredictable(found > before, found, before);
            // Few leaves have a second chunk, so this branch is well predicted.
            if leaf.chunks() > 1 {
                self.nodes[lane] = leaf.rest();
                unfinished.add_if(matched == 0, lane);
            }
        }
        unfinished
    }
}

/// Finds the hits whose payload is at least so much.
pub(super) struct Payloads<'a> {
    pub hits: &'a mut [Hit; BURST],
    pub least: u32,
}

impl Task for Payloads<'_> {
    type Output = Lanes;

    #[inline(always)]
    fn run<V: Vector>(self) -> Lanes {
        let hits = as_words(self.hits);
        let payload_mask = V::splat((1 << PAYLOAD_BITS) - 1);
        let mut lesser = 0;
        for at in (0..BURST).step_by(V::LEN) {
            let margins = V::load(&hits[at..]).and(payload_mask).sub(V::splat(self.least.into()));
            lesser |= u64::from(margins.signs()) << at;
        }
        Lanes(!lesser)
    }
}
