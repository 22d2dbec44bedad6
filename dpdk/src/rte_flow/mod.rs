//! A NIC's flow engine, through `rte_flow`.
//!
//! A port's [`Engine`] says what it accepts, and makes a [`Flow`] of a [`Spec`]. Any of these calls
//! may take a driver milliseconds, so they belong on a thread that nothing waits for.

mod actions;
mod engine;
mod jump;
mod pattern;
mod probe;
mod quirks;

use flow::{Field, Match};

pub use self::actions::{Fate, Rewrite};
pub(crate) use self::engine::Reception;
pub use self::engine::{Engine, Flow};
pub use self::pattern::Pattern;
pub use self::probe::{Abilities, Switching};

/// What a flow is made of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spec {
    /// The packets.
    pub pattern: Pattern,
    /// Of flows that overlap, that of the lowest level wins.
    pub level: u16,
    /// What becomes of them.
    pub fate: Fate,
}

/// Why a driver did not do what it was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    /// What follows from it.
    pub kind: RefusalKind,
    /// The driver's words.
    pub message: String,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefusalKind {
    /// The device cannot do that.
    Unsupported,
    /// It has no room.
    Full,
    /// It may work another time.
    Failed,
}

/// A field of `matches` for which `rte_flow` has no place, if there is one.
pub fn foreign_field(matches: &Match) -> Option<Field> {
    matches.fields().map(|condition| condition.field).find(|&field| !pattern::has_place(field))
}
