#!/bin/sh
set -eu
cd "$(dirname "$0")"

if ! command -v npm >/dev/null; then
    echo "error: Node.js 20 or newer is needed. Install it with: sudo apt-get install nodejs npm" >&2
    exit 1
fi
if ! cmp -s package.json node_modules/.installed; then
    npm install --include=dev --no-package-lock --no-audit --no-fund --prefer-offline
    cp package.json node_modules/.installed
fi

rm -rf build
mkdir -p build/wit
cp ../../wit/storage.wit build/wit
node_modules/.bin/jco componentize src/main.ts --wit build/wit \
    --bundle-config node_modules/alga-storage/bundle.config.mjs --out build/main.wasm
mv build/main.wasm main.wasm
