//! The building of trees.
//!
//! Rules that name a source and rules that name a destination would multiply in one tree. So each
//! tree takes only the rules that fix most of its root's bits, and leaves the others to the next.

use flow::{Match, WordSet};
use rustc_hash::{FxHashMap, FxHashSet};

use super::tree::{NODE_BITS, Node, Stride, Tree};
use crate::Hit;
use crate::runs::CHUNK;

const MAX_TREES: usize = 4;
/// The root's children of a large tree take 16 kB.
const MAX_ROOT_BITS: u32 = 12;
/// A rule may be under up to 2 to this power of the root's children.
const MAX_OPEN_BITS: u32 = 5;
const MAX_DEPTH: usize = 6;
/// A root is chosen by a sample of this many rules.
const SAMPLE: usize = 1024;
/// A tree may have so many chunks and inner nodes for each of its rules.
const GROWTH: usize = 8;
/// A node must leave a packet with at most this share of its rules, on average.
const PROGRESS: f32 = 0.85;

type Rule<'a> = (Hit, &'a Match);

/// Builds trees of `rules`, which come best first, and leaves those that suit none.
pub(super) fn trees(rules: &mut Vec<Rule>) -> Vec<Tree> {
    let mut trees = Vec::new();
    while trees.len() < MAX_TREES
        && let Some(root) = best_root(rules)
    {
        let suited: Vec<Rule> = rules.iter().copied().filter(|rule| suits(root, rule.1)).collect();
        let mut builder = Builder::new(root, &suited);
        builder.fill(0, root, &suited, 0);
        rules.retain(|(hit, matches)| !suits(root, matches) || builder.evicted.contains(hit));
        trees.push(builder.tree);
    }
    trees
}

/// A rule that matches everything costs no search in a classifier, and would be in every leaf here.
fn suits(root: Stride, rule: &Match) -> bool {
    !rule.is_any() && root.open_bits(rule).count_ones() <= MAX_OPEN_BITS
}

/// The root that takes the most rules for the steps that their packets need beneath it.
fn best_root(rules: &[Rule]) -> Option<Stride> {
    let weight = rules.len().div_ceil(SAMPLE).max(1);
    let sample: Vec<Rule> = rules.iter().copied().step_by(weight).collect();
    let widest = (rules.len().max(1).ilog2() + 2).clamp(NODE_BITS, MAX_ROOT_BITS);
    // A narrower root takes broader rules.
    let widths = (NODE_BITS..=widest).rev().step_by(NODE_BITS as usize);
    let merit = |root: Stride| {
        let suited = sample.iter().copied().filter(|rule| suits(root, rule.1));
        let loads = loads(root, suited.clone());
        let share = |(_, rule): Rule| {
            let load = loads[root.child(rule.term(root.word).value)] * weight as u32;
            let depth = (load as f32 / CHUNK as f32).max(1.0).log2() / NODE_BITS as f32;
            1.0 / (1.0 + depth)
        };
        suited.map(share).sum::<f32>()
    };
    let roots = widths.flat_map(|bits| strides(&sample, bits)).map(|root| (merit(root), root));
    let best = roots.reduce(|best, next| if next.0 > best.0 { next } else { best });
    best.filter(|&(merit, _)| merit > 0.0).map(|(_, root)| root)
}

/// The strides of this width that start at a nibble in which two rules differ, or any if none does.
fn strides(rules: &[Rule], bits: u32) -> Vec<Stride> {
    let mut strides = Vec::new();
    for word in words_of(rules).iter() {
        let terms = rules.iter().map(|(_, rule)| rule.term(word));
        let ones = terms.clone().fold(0, |ones, term| ones | term.value);
        let zeros = terms.fold(0, |zeros, term| zeros | term.mask & !term.value);
        for end in (bits.next_multiple_of(NODE_BITS)..=64).rev().step_by(NODE_BITS as usize) {
            let stride = Stride { word, shift: end - bits, bits };
            if stride.child(ones & zeros) != 0 {
                strides.push(stride);
            }
        }
    }
    let any = words_of(rules).iter().next().map(|word| Stride { word, shift: 0, bits });
    strides.extend(any.filter(|_| strides.is_empty()));
    strides
}

fn words_of(rules: &[Rule]) -> WordSet {
    rules.iter().fold(WordSet::NONE, |words, (_, rule)| words | rule.words())
}

/// How many rules each child of a stride would have.
fn loads<'a>(stride: Stride, rules: impl Iterator<Item = Rule<'a>>) -> Vec<u32> {
    let mut loads = vec![0; stride.children()];
    for (_, rule) in rules {
        stride.children_of(rule).for_each(|child| loads[child] += 1);
    }
    loads
}

struct Builder {
    tree: Tree,
    /// The node that each set of rules has got. Children with the same rules share it.
    built: FxHashMap<Vec<Hit>, Node>,
    /// How many more chunks and inner nodes there may be.
    room: usize,
    /// The rules that some leaf had no room for. They go in a later tree as well.
    evicted: FxHashSet<Hit>,
}

impl Builder {
    fn new(root: Stride, rules: &[Rule]) -> Self {
        let tree = Tree {
            root,
            nodes: vec![Node::EMPTY; root.children()],
            words: words_of(rules).iter().map(|word| word as u8).collect(),
            columns: Vec::new(),
            top: rules.first().map_or(Hit::NONE, |&(hit, _)| hit),
        };
        let room = (GROWTH * rules.len() + root.children()).min(Node::LIMIT - root.children());
        Self { tree, built: FxHashMap::default(), room, evicted: FxHashSet::default() }
    }

    /// Makes the children of a node, which start at position `first`.
    fn fill(&mut self, first: usize, stride: Stride, rules: &[Rule], depth: usize) {
        let mut children = vec![Vec::new(); stride.children()];
        for &rule in rules {
            stride.children_of(rule.1).for_each(|child| children[child].push(rule));
        }
        for (nth, rules) in children.iter().enumerate().filter(|(_, rules)| !rules.is_empty()) {
            let hits: Vec<Hit> = rules.iter().map(|&(hit, _)| hit).collect();
            let node =
                self.built.get(&hits).copied().unwrap_or_else(|| self.node(rules, depth + 1));
            self.built.insert(hits, node);
            self.tree.nodes[first + nth] = node;
        }
    }

    fn node(&mut self, rules: &[Rule], depth: usize) -> Node {
        let may_split = rules.len() > CHUNK && depth < MAX_DEPTH && self.room > 0;
        if let Some(stride) = may_split.then(|| best_split(rules)).flatten() {
            self.room -= 1;
            let first = self.tree.nodes.len();
            self.tree.nodes.resize(first + stride.children(), Node::EMPTY);
            self.fill(first, stride, rules, depth);
            return Node::inner(first, stride);
        }
        let chunks = rules.len().div_ceil(CHUNK).min(Node::MAX_CHUNKS).min(self.room);
        let (kept, evicted) = rules.split_at(rules.len().min(chunks * CHUNK));
        self.evicted.extend(evicted.iter().map(|&(hit, _)| hit));
        self.room -= chunks;
        if kept.is_empty() { Node::EMPTY } else { self.tree.add_leaf(kept) }
    }
}

/// The stride that leaves the fewest candidates for a packet from inside one of the rules.
fn best_split(rules: &[Rule]) -> Option<Stride> {
    let candidates = |stride: Stride| {
        let loads = loads(stride, rules.iter().copied());
        let of_rule = |&(_, rule): &Rule| {
            let sum: u32 = stride.children_of(rule).map(|child| loads[child]).sum();
            sum as f32 / (1 << stride.open_bits(rule).count_ones()) as f32
        };
        rules.iter().map(of_rule).sum::<f32>() / rules.len() as f32
    };
    let splits = strides(rules, NODE_BITS).into_iter().map(|stride| (candidates(stride), stride));
    let (fewest, best) = splits.min_by(|a, b| a.0.total_cmp(&b.0))?;
    (fewest <= PROGRESS * rules.len() as f32).then_some(best)
}
