#!/bin/sh
# Leaves the guests in target/guests/wasm32-wasip2/release at the top of the repository.
set -eu
cd "$(dirname "$0")"
CARGO_TARGET_DIR=$PWD/../../target/guests sh ../../sdk/rust/cargo-wasm.sh build --release --locked --quiet
