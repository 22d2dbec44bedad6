//! Vectors of 64-bit words, in the widest form that the processor has.
//!
//! The wide types are private to this module, and [`Isa::run`] hands one out only after the
//! processor was seen to support it. That is what makes their methods safe.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use flow::BURST;

use crate::Hit;

/// The operations that a search needs, on each word of a vector.
pub(crate) trait Vector: Copy {
    /// How many words the vector has: 1, 4 or 8.
    const LEN: usize;
    /// The widest vector that is no longer than a chunk of rules.
    type Narrow: Vector;

    fn splat(word: u64) -> Self;
    /// Reads the start of `words`.
    fn load(words: &[u64]) -> Self;
    /// Writes the start of `words`.
    fn store(self, words: &mut [u64]);
    fn and(self, other: Self) -> Self;
    fn and_not(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    /// The full product of the low halves.
    fn mul_halves(self, other: Self) -> Self;
    /// Each count must be below 64.
    fn shift_left(self, counts: Self) -> Self;
    /// Each count must be below 64.
    fn shift_right(self, counts: Self) -> Self;
    /// A bit for each word that is zero.
    fn zeros(self) -> u8;
    /// The top bit of each word.
    fn signs(self) -> u8;
}

/// Work that can be done with any kind of vector. `run` must be `#[inline(always)]`, so that it
/// is compiled anew for each instruction set.
pub(crate) trait Task {
    type Output;

    fn run<V: Vector>(self) -> Self::Output;
}

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    Avx2,
    Avx512,
}

impl Isa {
    /// Those that the processor has, slowest first.
    pub fn available() -> impl Iterator<Item = Isa> {
        let avx2 = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        let avx512 = avx2 && is_x86_feature_detected!("avx512f");
        let levels = [(Level::Portable, true), (Level::Avx2, avx2), (Level::Avx512, avx512)];
        levels.into_iter().filter_map(|(level, present)| present.then_some(Isa(level)))
    }

    /// The fastest that the processor has.
    pub fn best() -> Isa {
        Self::available().last().unwrap_or(Isa(Level::Portable))
    }

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            Level::Avx2 => "avx2",
            Level::Avx512 => "avx512",
        }
    }

    #[inline]
    pub(crate) fn run<T: Task>(self, task: T) -> T::Output {
        #[inline(never)]
        fn portable<T: Task>(task: T) -> T::Output {
            task.run::<u64>()
        }
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn avx2<T: Task>(task: T) -> T::Output {
            task.run::<Avx2>()
        }
        #[target_feature(enable = "avx512f,avx2,bmi1,bmi2,popcnt")]
        fn avx512<T: Task>(task: T) -> T::Output {
            task.run::<Avx512>()
        }
        match self.0 {
            Level::Portable => portable(task),
            // SAFETY: `available` makes this level only on a processor with these features.
            Level::Avx2 => unsafe { avx2(task) },
            // SAFETY: as above.
            Level::Avx512 => unsafe { avx512(task) },
        }
    }
}

/// Starts to bring the cache line at the start of `value` closer.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    prefetch_at(std::slice::from_ref(value), 0);
}

/// Prefetches `items[index]`. An index out of range does no harm.
#[inline(always)]
pub(crate) fn prefetch_at<T>(items: &[T], index: usize) {
    // SAFETY: every x86-64 has the instruction, and it never faults.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(index).cast()) }
}

/// A burst's hits as the words that vectors load and store.
#[inline(always)]
pub(crate) fn as_words(hits: &mut [Hit; BURST]) -> &mut [u64; BURST] {
    // SAFETY: a `Hit` is a transparent `u64`, and the borrow passes on.
    unsafe { &mut *std::ptr::from_mut(hits).cast() }
}

/// Defines methods that are always inlined, and may use the instructions of their type.
macro_rules! methods {
    ($($name:ident($($parameters:tt)*) $(-> $output:ty)? = $body:expr;)*) => {$(
        #[inline(always)]
        #[allow(unused_unsafe)]
        fn $name($($parameters)*) $(-> $output)? {
            // SAFETY: the processor has the type's instructions (see the top of the module), and
            // each pointer comes from a slice as long as the vector.
            unsafe { $body }
        }
    )*};
}

impl Vector for u64 {
    const LEN: usize = 1;
    type Narrow = Self;

    methods! {
        splat(word: u64) -> Self = word;
        load(words: &[u64]) -> Self = words[0];
        store(self, words: &mut [u64]) = words[0] = self;
        and(self, other: Self) -> Self = self & other;
        and_not(self, other: Self) -> Self = self & !other;
        or(self, other: Self) -> Self = self | other;
        xor(self, other: Self) -> Self = self ^ other;
        add(self, other: Self) -> Self = self.wrapping_add(other);
        sub(self, other: Self) -> Self = self.wrapping_sub(other);
        mul_halves(self, other: Self) -> Self = u64::from(self as u32) * u64::from(other as u32);
        shift_left(self, counts: Self) -> Self = self << counts;
        shift_right(self, counts: Self) -> Self = self >> counts;
        zeros(self) -> u8 = (self == 0).into();
        signs(self) -> u8 = (self >> 63) as u8;
    }
}

#[derive(Clone, Copy)]
struct Avx2(__m256i);

impl Vector for Avx2 {
    const LEN: usize = 4;
    type Narrow = Self;

    methods! {
        splat(word: u64) -> Self = Self(_mm256_set1_epi64x(word as i64));
        load(words: &[u64]) -> Self = Self(_mm256_loadu_si256(words[..4].as_ptr().cast()));
        store(self, words: &mut [u64]) = _mm256_storeu_si256(words[..4].as_mut_ptr().cast(), self.0);
        and(self, other: Self) -> Self = Self(_mm256_and_si256(self.0, other.0));
        and_not(self, other: Self) -> Self = Self(_mm256_andnot_si256(other.0, self.0));
        or(self, other: Self) -> Self = Self(_mm256_or_si256(self.0, other.0));
        xor(self, other: Self) -> Self = Self(_mm256_xor_si256(self.0, other.0));
        add(self, other: Self) -> Self = Self(_mm256_add_epi64(self.0, other.0));
        sub(self, other: Self) -> Self = Self(_mm256_sub_epi64(self.0, other.0));
        mul_halves(self, other: Self) -> Self = Self(_mm256_mul_epu32(self.0, other.0));
        shift_left(self, counts: Self) -> Self = Self(_mm256_sllv_epi64(self.0, counts.0));
        shift_right(self, counts: Self) -> Self = Self(_mm256_srlv_epi64(self.0, counts.0));
        zeros(self) -> u8 = Self(_mm256_cmpeq_epi64(self.0, _mm256_setzero_si256())).signs();
        signs(self) -> u8 = _mm256_movemask_pd(_mm256_castsi256_pd(self.0)) as u8;
    }
}

#[derive(Clone, Copy)]
struct Avx512(__m512i);

impl Vector for Avx512 {
    const LEN: usize = 8;
    type Narrow = Avx2;

    methods! {
        splat(word: u64) -> Self = Self(_mm512_set1_epi64(word as i64));
        load(words: &[u64]) -> Self = Self(_mm512_loadu_si512(words[..8].as_ptr().cast()));
        store(self, words: &mut [u64]) = _mm512_storeu_si512(words[..8].as_mut_ptr().cast(), self.0);
        and(self, other: Self) -> Self = Self(_mm512_and_si512(self.0, other.0));
        and_not(self, other: Self) -> Self = Self(_mm512_andnot_si512(other.0, self.0));
        or(self, other: Self) -> Self = Self(_mm512_or_si512(self.0, other.0));
        xor(self, other: Self) -> Self = Self(_mm512_xor_si512(self.0, other.0));
        add(self, other: Self) -> Self = Self(_mm512_add_epi64(self.0, other.0));
        sub(self, other: Self) -> Self = Self(_mm512_sub_epi64(self.0, other.0));
        mul_halves(self, other: Self) -> Self = Self(_mm512_mul_epu32(self.0, other.0));
        shift_left(self, counts: Self) -> Self = Self(_mm512_sllv_epi64(self.0, counts.0));
        shift_right(self, counts: Self) -> Self = Self(_mm512_srlv_epi64(self.0, counts.0));
        zeros(self) -> u8 = _mm512_testn_epi64_mask(self.0, self.0);
        signs(self) -> u8 = _mm512_cmplt_epi64_mask(self.0, _mm512_setzero_si512());
    }
}
