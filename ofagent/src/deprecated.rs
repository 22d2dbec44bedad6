//! Released names that have better ones now.

use offload::{Mirror, Nic};

use crate::tables::Tables;

impl Tables {
    /// Makes NICs the fast tier of tables that have no rule yet.
    #[deprecated = "use `Tables::set_fast_tier`"]
    pub fn offload(&mut self, mirror: Mirror) {
        self.set_fast_tier(Box::new(mirror));
    }

    /// Gives a port's NIC the fast tier's rules.
    #[deprecated = "use `Tables::with_fast_tier` and `Mirror::attach`"]
    pub fn attach(&mut self, nic: Nic) {
        self.with_fast_tier(|mirror: &mut Mirror, control, now| mirror.attach(nic, control, now));
    }

    /// The NICs' side of the fast tier, if they are that.
    #[deprecated = "use `Tables::fast_tier_as`"]
    pub fn mirror(&self) -> Option<&Mirror> {
        self.fast_tier_as()
    }
}
