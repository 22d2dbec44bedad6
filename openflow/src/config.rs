//! The features and settings of the switch as a whole.

use flow::TableId;

use crate::error::{SwitchConfigFailed, TableModFailed};
use crate::wire::{Reader, Result, Wire, Writer};

bitflags::bitflags! {
    /// What a switch can do.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Capabilities: u32 {
        /// Flow statistics.
        const FLOW_STATS = 1 << 0;
        /// Table statistics.
        const TABLE_STATS = 1 << 1;
        /// Port statistics.
        const PORT_STATS = 1 << 2;
        /// Group statistics.
        const GROUP_STATS = 1 << 3;
        /// Reassembly of IP fragments.
        const IP_REASM = 1 << 5;
        /// Queue statistics.
        const QUEUE_STATS = 1 << 6;
        /// Blocking of ports that would make a loop.
        const PORT_BLOCKED = 1 << 8;
    }
}

flags!(Capabilities);

/// A switch's identity and size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features {
    /// The datapath id.
    pub dpid: u64,
    /// How many packets it can buffer.
    pub buffers: u32,
    /// How many flow tables it has.
    pub tables: u8,
    /// Which connection this is; 0 for the main one.
    pub auxiliary_id: u8,
    /// What it can do.
    pub capabilities: Capabilities,
}

layout!(Features { dpid, buffers, tables, auxiliary_id +2, capabilities +4 });

numbered! {
    /// What a switch does with IP fragments. The numbers are OpenFlow's.
    #[derive(Default)]
    pub enum Fragments: u16, else SwitchConfigFailed::BadFlags {
        /// Sends them through the tables.
        #[default]
        Normal = 0,
        /// Drops them.
        Drop = 1,
        /// Reassembles them.
        Reassemble = 2,
    }
}

/// The settings of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SwitchConfig {
    /// What to do with IP fragments.
    pub fragments: Fragments,
    /// How many bytes a packet-in carries when no output action says.
    pub miss_send_len: u16,
}

impl Default for SwitchConfig {
    fn default() -> Self {
        Self { fragments: Fragments::Normal, miss_send_len: 128 }
    }
}

// The specification leaves the lengths from 0xffe6 to 0xfffe undefined. They can only mean "much".
layout!(SwitchConfig { fragments, miss_send_len });

/// A change to a table's settings, of which OpenFlow 1.3 defines none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableMod {
    /// The table, or [`TableId::ALL`].
    pub table: TableId,
    /// The two low bits are left over from earlier versions; the others must be zero.
    pub config: u32,
}

impl Wire for TableMod {
    fn read(r: &mut Reader) -> Result<Self> {
        let table = r.get()?;
        r.skip(3)?;
        match r.get()? {
            config @ ..=0b11 => Ok(Self { table, config }),
            _ => Err(TableModFailed::BadConfig.into()),
        }
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.table);
        w.pad(3);
        w.put(&self.config);
    }
}
