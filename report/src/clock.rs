//! The time of day, as a clock that cannot be set.
//!
//! The system's clock is read once, and the monotonic clock counts from there. So the difference of
//! two readings is a true duration, even if NTP or an operator steps the system's clock between.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

static CLOCK: LazyLock<Clock> = LazyLock::new(|| Clock::starting_at(SystemTime::now()));

struct Clock {
    time_of_day: SystemTime,
    read_at: Instant,
}

impl Clock {
    fn starting_at(time_of_day: SystemTime) -> Self {
        Self { time_of_day, read_at: Instant::now() }
    }

    fn now(&self) -> SystemTime {
        self.time_of_day + self.read_at.elapsed()
    }
}

pub(crate) fn now() -> SystemTime {
    CLOCK.now()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_step_of_the_systems_clock_is_no_part_of_a_duration() {
        let day = Duration::from_secs(86_400);
        // As if the system's clock had been stepped by a day, either way, just after the start.
        for started in [SystemTime::now() - day, SystemTime::now() + day] {
            let outer = Instant::now();
            let clock = Clock::starting_at(started);
            std::thread::sleep(Duration::from_millis(2));
            let duration = clock.now().duration_since(started).unwrap();
            assert!((Duration::from_millis(2)..=outer.elapsed()).contains(&duration));
        }
    }
}
