#!/bin/sh
# Builds main.wasm.
set -eu
cd "$(dirname "$0")"

sh sdk/install.sh

# jco may add to the WIT that it is given, so it gets a copy.
rm -rf build/wit
mkdir -p build
cp -R sdk/wit build
# Types are checked beside the build. When both fail, the type checker says it better.
node_modules/.bin/jco componentize src/main.ts --wit build/wit \
    --bundle-config sdk/bundle.config.mjs --out build/main.wasm >build/jco.log 2>&1 &
node node_modules/typescript/bin/tsc || { wait; exit 1; }
wait $! || { node sdk/explain-failure.mjs <build/jco.log; exit 1; }
grep -v 'Successfully written\|SOURCEMAP_BROKEN\|^$' build/jco.log >&2 || true
# Renamed into place, so that nothing reads half a component.
mv build/main.wasm main.wasm
