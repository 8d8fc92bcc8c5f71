//! Every test, in one binary. `make test` installs what they need.

mod support;

mod commands;
mod conformance;
mod embedding;
mod installing;
mod sandbox;
mod server;
