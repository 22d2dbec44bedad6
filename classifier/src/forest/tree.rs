//! One decision tree, as a search reads it.
//!
//! A node picks its child by a few adjacent key bits. A rule that leaves some of them open is under
//! every child that it could match. A leaf has whole *chunks* of four rules, best first. A chunk is
//! stored column by column: the hits, then the values and the masks of each key word in turn.

use arrayvec::ArrayVec;
use flow::{Match, WORDS, subsets};

use crate::Hit;
use crate::runs::CHUNK;

/// How many key bits an inner node looks at. Its children fill one cache line.
pub(super) const NODE_BITS: u32 = 4;

/// Some adjacent bits of a key word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stride {
    pub word: usize,
    pub shift: u32,
    pub bits: u32,
}

impl Stride {
    pub fn children(self) -> usize {
        1 << self.bits
    }

    /// The child of a key that has `word` there.
    #[inline(always)]
    pub fn child(self, word: u64) -> usize {
        (word >> self.shift) as usize & (self.children() - 1)
    }

    /// The bits that a rule leaves open.
    pub fn open_bits(self, rule: &Match) -> usize {
        self.child(!rule.term(self.word).mask)
    }

    /// The children that a rule belongs under.
    pub fn children_of(self, rule: &Match) -> impl Iterator<Item = usize> + use<> {
        let term = rule.term(self.word);
        let value = self.child(term.value);
        subsets(self.child(!term.mask) as u64).map(move |varied| value | varied as usize)
    }
}

/// A child. It is empty, a leaf or an inner node, and says where the rest of that is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Node(u32);

impl Node {
    pub const EMPTY: Node = Node(0);
    /// The most chunks that a leaf has.
    pub const MAX_CHUNKS: usize = 7;
    /// A tree has fewer chunks than this, and fewer inner nodes.
    pub const LIMIT: usize = 1 << 21;

    const INNER: u32 = 1 << 31;
    const POSITION_SHIFT: u32 = 10;

    /// The leaf with so many chunks, from `first` on.
    pub fn leaf(first: usize, chunks: usize) -> Node {
        Node((first as u32) << Self::POSITION_SHIFT | chunks as u32)
    }

    /// The inner node whose children start at position `first`, a multiple of their number.
    pub fn inner(first: usize, stride: Stride) -> Node {
        let position = (first as u32 >> NODE_BITS) << Self::POSITION_SHIFT;
        Node(Self::INNER | position | (stride.word as u32) << 6 | stride.shift)
    }

    #[inline(always)]
    pub fn is_inner(self) -> bool {
        self.0 >= Self::INNER
    }

    /// What an inner node looks at.
    #[inline(always)]
    pub fn stride(self) -> Stride {
        Stride { word: (self.0 >> 6) as usize % WORDS, shift: self.0 % 64, bits: NODE_BITS }
    }

    /// The position of an inner node's first child.
    #[inline(always)]
    pub fn first_child(self) -> usize {
        (((self.0 & !Self::INNER) >> Self::POSITION_SHIFT) << NODE_BITS) as usize
    }

    /// A leaf's first chunk.
    #[inline(always)]
    pub fn first_chunk(self) -> usize {
        (self.0 >> Self::POSITION_SHIFT) as usize
    }

    /// How many chunks a leaf has. An empty node has none.
    #[inline(always)]
    pub fn chunks(self) -> usize {
        self.0 as usize & Self::MAX_CHUNKS
    }

    /// A leaf without its first chunk.
    #[inline(always)]
    pub fn rest(self) -> Node {
        Node(self.0 + (1 << Self::POSITION_SHIFT) - 1)
    }
}

/// One word of each rule of a chunk. It never straddles two cache lines.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub(super) struct Column(pub [u64; CHUNK]);

#[derive(Clone, Debug)]
pub(super) struct Tree {
    pub root: Stride,
    /// The root's children, and then those of each inner node.
    pub nodes: Vec<Node>,
    /// The key words that its rules compare. There is at least one.
    pub words: ArrayVec<u8, WORDS>,
    pub columns: Vec<Column>,
    /// No rule here has a greater hit.
    pub top: Hit,
}

impl Tree {
    /// How many columns a chunk has.
    pub fn width(&self) -> usize {
        1 + 2 * self.words.len()
    }

    /// Adds the chunks of a leaf with these rules, which come best first.
    pub fn add_leaf(&mut self, rules: &[(Hit, &Match)]) -> Node {
        let first = self.columns.len() / self.width();
        for rules in rules.chunks(CHUNK) {
            let start = self.columns.len();
            self.columns.resize(start + self.width(), Column::default());
            let chunk = &mut self.columns[start..];
            (rules.len()..CHUNK).for_each(|row| blank(chunk, row));
            for (row, (hit, matches)) in rules.iter().enumerate() {
                chunk[0].0[row] = hit.0;
                for (index, &word) in self.words.iter().enumerate() {
                    let term = matches.term(word.into());
                    chunk[2 * index + 1].0[row] = term.value;
                    chunk[2 * index + 2].0[row] = term.mask;
                }
            }
        }
        Node::leaf(first, rules.len().div_ceil(CHUNK))
    }

    /// Takes a rule out of every leaf that has it.
    pub fn strike(&mut self, matches: &Match, hit: Hit) {
        let width = self.width();
        let mut pending: Vec<usize> = self.root.children_of(matches).collect();
        while let Some(position) = pending.pop() {
            let node = self.nodes[position];
            if node.is_inner() {
                // Neighbours often share their subtree, which needs only one visit.
                let children =
                    node.stride().children_of(matches).map(|nth| node.first_child() + nth);
                let mut children: ArrayVec<usize, { 1 << NODE_BITS }> = children.collect();
                children.sort_unstable_by_key(|&child| self.nodes[child].0);
                let distinct = children.chunk_by(|&a, &b| self.nodes[a] == self.nodes[b]);
                pending.extend(distinct.map(|same| same[0]));
                continue;
            }
            let leaf = &mut self.columns[node.first_chunk() * width..][..node.chunks() * width];
            for chunk in leaf.chunks_mut(width) {
                if let Some(row) = chunk[0].0.iter().position(|&own| own == hit.0) {
                    blank(chunk, row);
                }
            }
        }
    }
}

/// Makes a row match nothing: its first word wants a bit that its mask drops.
fn blank(chunk: &mut [Column], row: usize) {
    chunk[0].0[row] = Hit::NONE.0;
    chunk[1].0[row] = 1;
    chunk[2].0[row] = 0;
}
