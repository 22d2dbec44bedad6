//! The choice of a back end for the fast tier, and the ways to reach it.

use std::any::Any;

use datapath::Control;
use flow::Time;
use offload::{Abilities, FastTier};

use super::Tables;

impl Tables {
    /// Replaces the lcores' TCAM as the fast tier of tables that have no rule yet.
    pub fn set_fast_tier(&mut self, fast_tier: Box<dyn FastTier>) {
        self.rules.fast_tier = fast_tier;
        self.rules.configure_fast_tier();
    }

    /// The back end.
    pub fn fast_tier(&self) -> &dyn FastTier {
        &*self.rules.fast_tier
    }

    /// What it can do under the present settings.
    pub fn fast_tier_abilities(&self) -> Abilities {
        self.rules.abilities
    }

    /// The back end, if it is a `T`.
    pub fn fast_tier_as<T: FastTier>(&self) -> Option<&T> {
        (self.fast_tier() as &dyn Any).downcast_ref()
    }

    /// Runs `job` with the back end, the datapath and the time, if the back end is a `T`. Whoever
    /// chose the back end gives it its devices like this.
    pub fn with_fast_tier<T: FastTier, R>(
        &mut self,
        job: impl FnOnce(&mut T, &Control, Time) -> R,
    ) -> Option<R> {
        let now = self.placement().tiers().now();
        let fast_tier: &mut dyn Any = &mut *self.rules.fast_tier;
        Some(job(fast_tier.downcast_mut()?, &self.rules.control, now))
    }
}
