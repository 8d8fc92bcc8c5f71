#!/bin/sh
# Builds main.wasm.
set -eu
cd "$(dirname "$0")"
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-target}"

sh sdk/cargo-wasm.sh build --release

# Renamed into place, so that nothing reads half a component.
crate=$(sed -n 's/^name *= *"\(.*\)".*/\1/p' Cargo.toml | head -n 1 | tr - _)
mkdir -p build
cp "$CARGO_TARGET_DIR/wasm32-wasip2/release/$crate.wasm" build/main.wasm
mv build/main.wasm main.wasm
