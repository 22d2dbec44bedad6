//! The vocabulary of the switch: fields, keys, matches and actions, and the parsing and rewriting
//! of the headers that they name.

#![forbid(unsafe_code)]

mod action;
mod cut;
mod field;
mod group;
mod ids;
mod key;
mod matches;
mod meter;
mod narrow;
pub mod packet;
mod rule;
mod units;

pub use action::{Action, Edit, Hold, InsertFlow, Instructions, MetadataWrite};
pub use cut::{CoverMap, CoverMapId, Cut, CutId, KeySlice, PATH_LEN, RulePath, Sample};
pub use field::{Field, FieldSpec, Prerequisite, VLAN_PRESENT, ether_type, ip_proto};
pub use group::{Bucket, Group, GroupKind};
pub use ids::{GroupId, MeterId, PortNo, QueueId, TableId};
pub use key::{BURST, Key, Keys, WORDS, WordSet};
pub use matches::{FieldMatch, Match, MatchError, Ternary, subsets};
pub use meter::{Band, BandKind, Meter, MeterUnit};
pub use rule::{Rank, RuleId, Sighting, Tier};
pub use units::{Counts, Pps, Time};
