#!/bin/sh
# Installs the benchmark's baselines into target/tools.
set -eu
tools=$(dirname "$0")/../target/tools
mkdir -p "$tools"
[ -x "$tools/node_modules/.bin/deno" ] || npm install --silent --prefix "$tools" deno@2
sh "$(dirname "$0")/../tests/wasmtime.sh"
