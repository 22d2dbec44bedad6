//! The policies. Each is one file behind [`Chooser`], and can only make a [`Board`]'s moves.

mod adaptive;
mod lru;
mod paper;

use std::fmt;
use std::str::FromStr;

use flow::{RuleId, Sample};

use crate::board::{Board, Covers};

/// Chooses where rules go. It is never asked about a pinned rule.
pub(crate) trait Chooser: fmt::Debug + Send {
    /// Puts a new rule in a tier, and returns whether there was room.
    fn admit(&mut self, board: &mut Board, id: RuleId) -> bool;

    /// Moves rules, once in a tick. `seen` are the software rules that have had traffic since the
    /// last one and could be in the TCAM. Their rates are fresh. There are `samples` only while
    /// cuts are allowed.
    fn review(&mut self, _board: &mut Board, _seen: Vec<RuleId>, _samples: &[Sample]) {}
}

/// A way to choose where rules go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// Keeps the rules that are most worth their slots in the TCAM, as their rates change.
    #[default]
    Adaptive,
    /// The placement paper's: at the fill threshold, the slowest rules are demoted.
    Paper,
    /// Every packet in software promotes its rule, in place of the least recently used.
    Lru,
    /// A rule goes in the TCAM, or is refused.
    TcamOnly,
}

impl Policy {
    /// Every policy.
    pub const ALL: [Policy; 4] = [Policy::Adaptive, Policy::Paper, Policy::Lru, Policy::TcamOnly];

    /// Its name in flags and reports.
    pub const fn name(self) -> &'static str {
        match self {
            Policy::Adaptive => "adaptive",
            Policy::Paper => "paper",
            Policy::Lru => "lru",
            Policy::TcamOnly => "tcam-only",
        }
    }

    pub(crate) fn chooser(self) -> Box<dyn Chooser> {
        match self {
            Policy::Adaptive => Box::<adaptive::Adaptive>::default(),
            Policy::Paper => Box::new(paper::Paper),
            Policy::Lru => Box::new(lru::Lru),
            Policy::TcamOnly => Box::new(TcamOnly),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|policy| policy.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| format!("expected one of {}", Self::ALL.map(Self::name).join(", ")))
    }
}

#[derive(Debug)]
struct TcamOnly;

impl Chooser for TcamOnly {
    fn admit(&mut self, board: &mut Board, id: RuleId) -> bool {
        board.add_to_tcam(id, Covers::Any)
    }
}
