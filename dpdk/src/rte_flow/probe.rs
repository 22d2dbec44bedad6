//! Finding out what a port accepts, with `rte_flow_validate`.

use std::collections::BTreeSet;
use std::sync::Arc;

use dpdk_sys as sys;
use flow::{Field, FieldMatch, Match, Prerequisite, VLAN_PRESENT};

use super::actions::Delivery;
use super::engine::ask;
use super::jump::Jump;
use super::{Engine, Fate, Pattern, Refusal, Spec};

/// No more levels than this are looked for.
const LEVELS: u16 = 32;

/// What a port's flow engine accepts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    /// The fields that it compares.
    pub fields: BTreeSet<Field>,
    /// Those that may have a mask.
    pub masked: BTreeSet<Field>,
    /// The levels of flows that mark.
    pub levels: u16,
    /// Its embedded switch, if that can drop and count.
    pub switching: Option<Switching>,
}

/// A port's place in an embedded switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Switching {
    /// Packets can be forwarded between ports of one domain.
    pub domain: u16,
    /// The levels of flows that drop or forward.
    pub levels: u16,
}

impl Engine {
    /// Finds what the port accepts, or why it marks nothing. `peers` are the other started ports,
    /// through one of which its embedded switch may have to be programmed.
    ///
    /// On mlx5 this makes two flows, which last as long as this engine and its clones.
    pub fn probe(&mut self, peers: &[Engine]) -> Result<Abilities, Refusal> {
        let samples = || Field::ALL.into_iter().filter_map(|field| sample(field, false));
        let mut verdict = Ok(());
        let mut accepted = None;
        for delivery in [Delivery::Implied, Delivery::Stated] {
            self.delivery = delivery;
            accepted = samples().find(|pattern| {
                verdict = self.validate(&marking(pattern.clone()));
                verdict.is_ok()
            });
            if accepted.is_some() {
                break;
            }
        }
        verdict?;
        let Some(accepted) = accepted else { return Ok(Abilities::default()) };
        if self.quirks.has_slow_root_group && self.jump.is_none() {
            self.leave_root_group(&accepted);
        }
        let fields = |has_mask| {
            let takes = |pattern| self.validate(&marking(pattern)).is_ok();
            let taken = move |&field: &Field| sample(field, has_mask).is_some_and(takes);
            Field::ALL.into_iter().filter(taken).collect::<BTreeSet<_>>()
        };
        let (mut fields, mut masked) = (fields(false), fields(true));
        if self.quirks.ignores_masks {
            masked.clear();
            fields.retain(|field| !matches!(field, Field::IpDscp | Field::IpEcn));
        }
        let levels = self.levels(marking(accepted.clone()));
        Ok(Abilities { fields, masked, levels, switching: self.probe_switch(accepted, peers) })
    }

    /// Where that fails, as it does without `CAP_SYS_RAWIO`, marking flows stay in group 0.
    fn leave_root_group(&mut self, accepted: &Pattern) {
        // The driver has flows of its own that must come first, such as one for LACP in a bond.
        let lowest_root_level = self.levels(marking(accepted.clone())).saturating_sub(1);
        match Jump::new(self, lowest_root_level, LEVELS) {
            Ok(jump) => self.jump = Some(Arc::new(jump)),
            Err(refusal) => tracing::warn!(
                "a NIC refuses flow group 1, so it takes flows slowly and at few priorities: \
                 {refusal}; check that the switch has CAP_SYS_RAWIO"
            ),
        }
    }

    fn probe_switch(&mut self, pattern: Pattern, peers: &[Engine]) -> Option<Switching> {
        let (id, mut proxy) = (self.id(), 0);
        // SAFETY: the device is open.
        ask(|error| unsafe { sys::rte_flow_pick_transfer_proxy(id, &mut proxy, error) }).ok()?;
        let host = peers.iter().chain([&*self]).find(|engine| engine.id() == proxy)?;
        self.proxy = Some(host.ethdev.clone());
        let levels = self.levels(Spec { pattern, level: 0, fate: Fate::Drop });
        let domain = match self.ethdev.read(sys::rte_eth_dev_info_get).switch_info.domain_id {
            // Such a port can still drop. No domain has so high a number.
            sys::SHIM_NO_SWITCH_DOMAIN => sys::SHIM_NO_SWITCH_DOMAIN - proxy,
            domain => domain,
        };
        (levels > 0).then_some(Switching { domain, levels })
    }

    fn levels(&self, spec: Spec) -> u16 {
        let refused = |&level: &u16| self.validate(&Spec { level, ..spec.clone() }).is_err();
        (0..LEVELS).find(refused).unwrap_or(LEVELS)
    }
}

fn marking(pattern: Pattern) -> Spec {
    Spec { pattern, level: 0, fate: Fate::Mark(1) }
}

/// A pattern that compares `field`, and only what that needs besides.
fn sample(field: Field, has_mask: bool) -> Option<Pattern> {
    const LLDP: u128 = 0x88cc;
    const GRE: u128 = 47;
    let value = match field {
        Field::EthType => LLDP,
        Field::IpProto => GRE,
        Field::VlanVid => u128::from(VLAN_PRESENT) | 2,
        _ => 2,
    };
    let mask = field.full_mask() - u128::from(has_mask);
    let needed = |condition: &FieldMatch| match condition.field.spec().prerequisite {
        Prerequisite::Is(other, values) => Some(FieldMatch::exact(other, values[0])),
        Prerequisite::Tagged => {
            Some(FieldMatch::masked(Field::VlanVid, VLAN_PRESENT, VLAN_PRESENT))
        }
        Prerequisite::None | Prerequisite::Has(_) => None,
    };
    let mut conditions: Vec<_> =
        std::iter::successors(Some(FieldMatch::masked(field, value, mask)), needed).collect();
    if matches!(field, Field::Icmpv6Type | Field::Icmpv6Code) {
        conditions.last_mut()?.value = flow::ether_type::IPV6.into();
    }
    let pattern = Pattern::new(&Match::new(conditions).ok()?)?;
    pattern.compared().contains(&(field, has_mask)).then_some(pattern)
}
