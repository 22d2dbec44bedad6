//! The back ends of the fast tier. A new one is added here, and then gets the whole suite of
//! differential, migration and failure tests.

use mock_nic::{Board, Traits};
use ofagent::tables::Tables;
use offload::Mode;

use crate::nics;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BackEnd {
    Lcores,
    /// NICs whose driver fails at everything, now and then.
    Nics(Mode),
}

impl BackEnd {
    /// Makes it the fast tier of new tables, and returns its device if it has one.
    pub fn attach(self, tables: &mut Tables) -> Option<Board> {
        let BackEnd::Nics(mode) = self else { return None };
        let board = nics::attach(tables, mode, Traits::RICH);
        board.set_faults(nics::FLAKY);
        Some(board)
    }

    /// Whether it forwards by itself, and so reports its packets some time later.
    pub fn counts_late(self) -> bool {
        self == BackEnd::Nics(Mode::Full)
    }
}

/// Makes a test for each back end of each of these functions, which take a [`BackEnd`].
macro_rules! on_each_back_end {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use crate::tables::back_ends::BackEnd;

            #[test]
            fn lcores() {
                super::$test(BackEnd::Lcores);
            }

            #[test]
            fn nics_that_mark() {
                super::$test(BackEnd::Nics(offload::Mode::Mark));
            }

            #[test]
            fn nics_that_forward() {
                super::$test(BackEnd::Nics(offload::Mode::Full));
            }
        }
    )+};
}
