//! Latency reports as JSON, HTML, CSV, SVG, HdrHistogram files and text.
//!
//! Fill in a [`Report`], then [`write`](Report::write) it to a folder, print its
//! [`summary`](Report::summary) or serve it to [`prometheus`](Report::prometheus). Every view is
//! drawn from the stored keys alone, so a [`Saved`] report renders as the original did. It can be
//! held to a [`Threshold`], or set beside another in a [`Comparison`].

#![forbid(unsafe_code)]

mod chart;
mod clock;
mod comparison;
mod delivery;
mod files;
mod hdr;
mod html;
mod keys;
mod latency;
mod plot;
mod prometheus;
mod run;
mod samples;
mod schema;
mod spreadsheet;
mod summary;
mod sweep;
mod table;
mod tables;
mod threshold;
mod timeline;
pub mod units;
mod views;
mod watch;

pub use chart::{Axis, Chart, Mark, Series, Style};
pub use comparison::{COMPARISON_FILE, Comparison};
pub use delivery::Delivery;
pub use files::{Error, HTML_FILE, JSON_FILE, LoadError, Saved, prepare, write_files};
pub use keys::KeyError;
pub use latency::Latency;
pub use run::Run;
pub use samples::histogram;
pub use schema::{Figure, Lcore, Mbufs, Offload, Packets, Placement, Port, Report};
pub use sweep::{Point, Sweep};
pub use table::{Column, Table};
pub use threshold::{Threshold, ThresholdError, Verdict};
pub use timeline::{Interval, Tiers};
pub use watch::{Progress, Watch};
