//! What placement knows of a rule.

use flow::{Match, Rank, RuleId, TableId, Tier};

/// A rule, without its instructions. There may be millions.
#[derive(Clone, Debug, Default)]
pub struct Rule {
    /// Its table.
    pub table: TableId,
    /// Its priority.
    pub priority: u16,
    /// Its match.
    pub matches: Match,
    pub(crate) tie: Option<Tie>,
    /// The slots of its entry or cover; 0 if the TCAM cannot match its fields.
    pub(crate) width: u8,
    pub(crate) reason: Reason,
    pub(crate) in_tcam: Presence,
    pub(crate) in_software: bool,
    /// Whether the device has turned it down, and is not to be asked again yet.
    pub(crate) is_refused: bool,
}

/// What binds a rule to one tier, whatever its rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tie {
    /// The operator's word.
    Pinned(Tier),
    /// An action that the TCAM lacks.
    Action,
    /// A table or a field that no NIC is given.
    Unfit,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Presence {
    #[default]
    Absent,
    /// It has its slots, and software serves it until the write has taken effect.
    Arriving,
    Present,
}

macro_rules! reasons {
    ($($(#[$default:meta])? $reason:ident $name:literal $meaning:literal,)*) => {
        /// Why a rule is in its tier.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum Reason {
            $($(#[$default])? #[doc = $meaning] $reason,)*
        }

        impl Reason {
            /// Every reason.
            pub const ALL: [Reason; [$($name),*].len()] = [$(Reason::$reason),*];

            /// Its key for scripts.
            pub const fn name(self) -> &'static str {
                match self { $(Reason::$reason => $name,)* }
            }

            /// What it means, in a few words.
            pub const fn meaning(self) -> &'static str {
                match self { $(Reason::$reason => $meaning,)* }
            }
        }
    };
}

reasons! {
    #[default]
    New "new" "the TCAM had room when it was added",
    Promoted "promoted" "its traffic earned it a slot",
    Copied "copied" "it overlaps a promoted rule, and was worth more than a cover",
    Arriving "arriving" "its TCAM write has not taken effect yet",
    NoRoom "no_room" "the TCAM had no spare slot when it was added",
    Overlaps "overlaps" "the software rules above it would take too many covers",
    Backlog "backlog" "the TCAM was behind with its updates when it was added",
    Demoted "demoted" "it was among the slowest when a new rule needed room",
    Displaced "displaced" "a busier rule took its slot",
    Beneath "beneath" "it overlaps a software rule above it, which has no cover",
    Pinned "pinned" "it is pinned there",
    Field "field" "the TCAM cannot match its fields",
    Action "action" "the TCAM lacks one of its actions",
    Refused "refused" "a NIC has not taken it",
    Pieces "pieces" "the TCAM holds the pieces of it that most of its traffic uses",
    Paths "paths" "the TCAM holds the paths through the tables that most of its traffic takes",
}

impl Rule {
    /// A rule that is in no tier yet.
    pub fn new(table: TableId, priority: u16, matches: Match, tie: Option<Tie>) -> Self {
        Self { table, priority, matches, tie, ..Self::default() }
    }

    /// The tier in which it takes up room; `None` once it is removed.
    pub fn tier(&self) -> Option<Tier> {
        match (self.in_tcam, self.in_software) {
            (Presence::Arriving | Presence::Present, _) => Some(Tier::Tcam),
            (Presence::Absent, true) => Some(Tier::Software),
            (Presence::Absent, false) => None,
        }
    }

    /// The tier that serves its packets, which is software until its TCAM write has taken effect.
    pub fn served_by(&self) -> Tier {
        if self.in_tcam == Presence::Present { Tier::Tcam } else { Tier::Software }
    }

    /// Why that tier serves it.
    pub fn reason(&self) -> Reason {
        if self.in_tcam == Presence::Arriving { Reason::Arriving } else { self.reason }
    }

    /// The slots that its entry or its cover takes, if the TCAM can match its fields.
    pub fn width(&self) -> Option<usize> {
        (self.width > 0).then_some(self.width.into())
    }

    /// Whether it takes the packets that no other rule of its table matches.
    pub fn is_table_miss(&self) -> bool {
        self.priority == 0 && self.matches.is_any()
    }

    /// Its rank, if `id` is its id.
    pub fn rank(&self, id: RuleId) -> Rank {
        Rank { priority: self.priority, id }
    }

    /// Whether a policy may put it in either tier.
    pub(crate) fn is_free(&self) -> bool {
        self.tie.is_none() && self.width > 0 && !self.is_refused
    }

    /// Whether it exists, and the fast tier may serve its packets.
    pub(crate) fn may_be_cut(&self) -> bool {
        self.tier().is_some() && self.bar_to_tcam().is_none()
    }

    pub(crate) fn is_pinned_to_tcam(&self) -> bool {
        self.tie == Some(Tie::Pinned(Tier::Tcam)) && self.width > 0 && !self.is_refused
    }

    /// Why it can be in software only, if so.
    pub(crate) fn bar_to_tcam(&self) -> Option<Reason> {
        match self.tie {
            Some(Tie::Pinned(Tier::Software)) => Some(Reason::Pinned),
            _ if self.width == 0 => Some(Reason::Field),
            Some(Tie::Action) => Some(Reason::Action),
            Some(Tie::Unfit) => Some(Reason::Refused),
            _ => self.is_refused.then_some(Reason::Refused),
        }
    }
}
