#!/bin/sh
# Builds the first release's binary from git's history, for the tests that run beside it.
set -eu
cd "$(dirname "$0")/.."
folder=target/first-release
[ ! -x $folder/alga-host ] || exit 0
mkdir -p $folder/source
git archive ab5eac0 | tar -x -C $folder/source
CARGO_TARGET_DIR=$folder/build cargo build --locked --manifest-path $folder/source/Cargo.toml
mv $folder/build/debug/alga-host $folder/
rm -rf $folder/source $folder/build
