//! Works out one match for the packets that take a sampled path through several tables.
//!
//! It follows the samples from table to table, and fixes the bits that make each rule win. A bit
//! that an earlier rule has written is the same for all the packets, so it is left out of the match.
//! The path ends early where a table depends on bits that cannot be foretold, such as the tag
//! behind one that was popped. Its packets then go on through the remaining tables as usual.

use flow::{Action, Cut, Edit, Field, Instructions, Key, Match, RuleId, RulePath, TableId};
use flow::{Ternary, VLAN_PRESENT, WORDS, ether_type};

use super::cutter::Cutter;
use super::{Draft, Region};
use crate::index::Effort;
use crate::{Backend, Tiers};

/// The fields that no tag, label or IP header affects.
const OUTER_FIELDS: [Field; 6] = [
    Field::InPort,
    Field::InPhyPort,
    Field::Metadata,
    Field::TunnelId,
    Field::EthSrc,
    Field::EthDst,
];

/// The longest start of `rules` that one entry can serve for the first of the `samples`.
pub(crate) fn cut_path(
    tiers: &Tiers,
    backend: &dyn Backend,
    rules: &[RuleId],
    samples: &[Key],
    effort: &mut Effort,
) -> Option<Draft> {
    let mut walk = Walk::new(samples);
    let mut path = RulePath::new();
    let mut regions = Vec::new();
    let mut matches = Match::default();
    let mut next_table = Some(TableId(0));
    for &id in rules {
        let rule = tiers.rule(id);
        if next_table != Some(rule.table) || !rule.may_be_cut() {
            break;
        }
        let Some(instructions) = backend.instructions(id) else { break };
        if walk.win(tiers, id, effort).is_none() {
            break;
        }
        path.push(id);
        regions.push(Region {
            table: rule.table,
            rank: rule.rank(id),
            matches: walk.view.matches(),
        });
        matches = walk.arrival_match();
        next_table = instructions.goto;
        walk.run(instructions);
    }
    let samples = samples.iter().filter(|key| matches.matches(key)).copied().collect();
    let cut = Cut {
        table: TableId(0),
        matches,
        rules: path,
        covers: Vec::new(),
        cover_maps: Default::default(),
    };
    cut.is_path().then(|| Draft { cut, maps: Vec::new(), regions, covered: Vec::new(), samples })
}

/// The samples on their way through the tables.
struct Walk {
    /// The packets as the next table sees them.
    view: Cutter,
    /// The first sample as it arrived, and the bits of it that the way so far depends on.
    arrived: Key,
    needed: Key,
    /// The bits of the view that are no longer those of the packet as it arrived.
    written: Key,
}

impl Walk {
    fn new(samples: &[Key]) -> Self {
        let view = Cutter::new(samples.to_vec());
        let mut walk =
            Self { view, arrived: samples[0], needed: Key::default(), written: Key::default() };
        walk.write(Field::Metadata, 0, u128::MAX);
        walk
    }

    /// Narrows the view until a rule wins all of it.
    fn win(&mut self, tiers: &Tiers, id: RuleId, effort: &mut Effort) -> Option<()> {
        self.view.enter(&tiers.rule(id).matches)?;
        let mut exceptions = tiers.exceptions(id, &self.view.matches(), effort).ok()?;
        self.view.shed(&mut exceptions, 0, effort).ok()?;
        self.note_needs();
        Some(())
    }

    fn note_needs(&mut self) {
        for word in 0..WORDS {
            self.needed.0[word] |= self.view.fixed.0[word] & !self.written.0[word];
        }
    }

    fn arrival_match(&self) -> Match {
        let term = |word: usize| Ternary { value: self.arrived.0[word], mask: self.needed.0[word] };
        Match::from_words((0..WORDS).map(|word| (word, term(word))))
    }

    /// Changes the view as a rule changes its packets for the next table.
    fn run(&mut self, instructions: &Instructions) {
        if instructions.meter.is_some() {
            // A band may raise the drop precedence.
            self.forget(|field| field == Field::IpDscp);
        }
        for action in &instructions.apply {
            if let Action::Edit(edit) = *action {
                self.edit(edit);
            }
        }
        if let Some(write) = instructions.metadata {
            self.write(Field::Metadata, write.value.into(), write.mask.into());
        }
    }

    fn edit(&mut self, edit: Edit) {
        use Field::*;
        let present = u128::from(VLAN_PRESENT);
        match edit {
            Edit::CopyTtlIn | Edit::CopyTtlOut | Edit::DecMplsTtl | Edit::DecNwTtl => {}
            Edit::SetMplsTtl(_) | Edit::SetNwTtl(_) => {}
            Edit::SetField(field @ (EthSrc | EthDst | TunnelId), value) => {
                self.write(field, value, u128::MAX);
            }
            Edit::SetField(field @ (VlanVid | VlanPcp), value) => match self.is_tagged() {
                Some(true) => self.write(field, value, !present),
                Some(false) => {}
                None => self.forget(|other| matches!(other, VlanVid | VlanPcp)),
            },
            // The new tag is a copy of the outer one, or else has zeros.
            Edit::PushVlan(ether_type::VLAN | ether_type::QINQ) => {
                if self.is_tagged() == Some(false) {
                    self.write(VlanVid, present, u128::MAX);
                    self.write(VlanPcp, 0, u128::MAX);
                }
            }
            Edit::SetField(field @ (Ipv4Src | Ipv4Dst | Ipv6Src | Ipv6Dst), value)
                if self.has_ip_header(field) =>
            {
                self.write(field, value, u128::MAX);
            }
            // These do nothing to a fragment or a broken header, which a key cannot always tell.
            Edit::SetField(
                field @ (IpDscp | IpEcn | Ipv4Src | Ipv4Dst | Ipv6Src | Ipv6Dst | TcpSrc | TcpDst
                | UdpSrc | UdpDst | SctpSrc | SctpDst),
                _,
            ) => self.forget(|other| other == field),
            Edit::PushPbb(_) | Edit::PopPbb => {
                self.forget(|field| {
                    matches!(field, EthSrc | EthDst) || !OUTER_FIELDS.contains(&field)
                });
            }
            _ => self.forget(|field| !OUTER_FIELDS.contains(&field)),
        }
    }

    /// Whether the first sample has a tag, if that is known. The view then has no other packets.
    fn is_tagged(&mut self) -> Option<bool> {
        self.view.has(Field::VlanVid).then(|| {
            self.view.fix(Field::VlanVid, VLAN_PRESENT.into());
            self.view.samples[0].get(Field::VlanVid) & u128::from(VLAN_PRESENT) != 0
        })
    }

    /// Whether the first sample has the IP header of an address field. A broken header reads as
    /// protocol 0, so the view is narrowed to the sample's protocol.
    fn has_ip_header(&mut self, address: Field) -> bool {
        let has_header = self.view.has(address)
            && self.view.has(Field::IpProto)
            && self.view.samples[0].get(Field::IpProto) != 0;
        if has_header {
            self.view.fix(Field::IpProto, u128::MAX);
        }
        has_header
    }

    /// Gives the bits of `field` under `mask` those of `value`, in every packet.
    fn write(&mut self, field: Field, value: u128, mask: u128) {
        self.note_needs();
        let put = |key: &mut Key, bits: u128| key.set(field, key.get(field) & !mask | bits & mask);
        self.view.samples.iter_mut().for_each(|sample| put(sample, value));
        put(&mut self.view.fixed, u128::MAX);
        put(&mut self.view.unknown, 0);
        put(&mut self.written, u128::MAX);
    }

    /// Notes that nothing is known of some fields any more.
    fn forget(&mut self, is_lost: impl Fn(Field) -> bool) {
        self.note_needs();
        for field in Field::ALL.into_iter().filter(|&field| is_lost(field)) {
            self.view.fixed.set(field, 0);
            self.view.unknown.set(field, u128::MAX);
            self.written.set(field, u128::MAX);
        }
    }
}
