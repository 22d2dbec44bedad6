//! What a partition knows about the rules whose hashes lead to one place.
//!
//! A bucket is one word, so that a vector of packets can judge their buckets without reading a rule.
//! From the top it has:
//!
//! - 12 *tags*. Each rule sets one, chosen by bits of its hash that do not choose the place. Most
//!   keys that only share the place fail on them.
//! - A *ceiling*: the priority of the best rule. A packet that has a higher one stops here.
//! - The rules' [`Run`].

use crate::Hit;
use crate::runs::Run;
use crate::simd::Vector;

const TAG_BITS: u32 = 12;
const CEILING_BITS: u32 = 64 - TAG_BITS - Run::BITS;
const CEILING: u64 = ((1 << CEILING_BITS) - 1) << Run::BITS;

/// The bucket of `run`, which is empty or starts with `best`. `tags` has the [`tag`] of each rule.
pub(crate) fn new(run: Run, best: Hit, tags: u64) -> u64 {
    tags & !(u64::MAX >> TAG_BITS) | ceiling(best.0) | run.bits()
}

/// The bit that a rule with this hash sets in its bucket.
pub(crate) fn tag(hash: u64) -> u64 {
    1 << 63 >> tag_position(hash)
}

/// A bit for each key whose bucket may hold a rule for it that beats its `best`.
#[inline(always)]
pub(crate) fn promising<V: Vector>(buckets: V, hashes: V, best: V) -> u8 {
    let tagged = buckets.shift_left(tag_position(hashes));
    let margin = buckets.and(V::splat(CEILING)).sub(ceiling(best));
    tagged.and_not(margin).signs()
}

#[inline(always)]
fn tag_position<V: Vector>(hash: V) -> V {
    // The low half's highest bits decide, and no table is large enough for those to choose a place.
    hash.mul_halves(V::splat(TAG_BITS.into())).shift_right(V::splat(32))
}

#[inline(always)]
fn ceiling<V: Vector>(hit: V) -> V {
    hit.shift_right(V::splat(TAG_BITS.into())).and(V::splat(CEILING))
}
