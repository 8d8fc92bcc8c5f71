//! Every test, in one binary. `make test` installs what they need.

mod support;

mod authoring;
mod bundles;
mod citus;
mod commands;
mod compatibility;
mod compiling;
mod conformance;
mod console;
mod deployments;
mod embedding;
mod examples;
mod faults;
mod files;
mod fuzz;
mod import_files;
mod indexes;
mod installing;
mod keyvalue;
mod layering;
mod linearizability;
mod logs;
mod manifests;
mod model;
mod outgoing;
mod platform;
mod sandbox;
mod schemas;
mod secrets;
mod server;
mod soak;
mod transfer;
mod transfer_masks;
mod upkeep;
mod writing;
