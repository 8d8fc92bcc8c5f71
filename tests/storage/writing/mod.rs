//! The write path: what it costs, and what it holds to beside operators, neighbours and old servers.

mod fence;
mod forgetting;
mod plans;
mod round_trips;
mod sharing;
