//! Every test, in one binary. `make test` installs what they need.

mod support;

mod authoring;
mod databases;
mod doors;
mod embedding;
mod history;
mod jobs;
mod operating;
mod repo;
mod runtime;
mod storage;
mod stress;
