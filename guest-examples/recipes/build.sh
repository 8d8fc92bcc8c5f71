#!/bin/sh
set -eu
cd "$(dirname "$0")"
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-target}"
sh ../../sdk/rust/cargo-wasm.sh build --release
mkdir -p build
cp "$CARGO_TARGET_DIR/wasm32-wasip2/release/recipes.wasm" "build/$$.wasm"
mv "build/$$.wasm" main.wasm
