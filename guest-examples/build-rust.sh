#!/bin/sh
# Builds main.wasm in the folder of the Rust example that is named.
set -eu
cd "$(dirname "$0")/$1"
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-target}"
sh ../../sdk/rust/cargo-wasm.sh build --release

# Renamed into place, so that nothing reads half a component.
mkdir -p build
cp "$CARGO_TARGET_DIR/wasm32-wasip2/release/$1.wasm" "build/$$.wasm"
mv "build/$$.wasm" main.wasm
