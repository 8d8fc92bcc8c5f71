#!/bin/sh
# Builds main.wasm.
set -eu
cd "$(dirname "$0")"

if ! command -v npm >/dev/null || ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; then
    echo "error: Node.js 20 or newer is needed, with npm. Install it with one of:" >&2
    echo "  sudo apt-get install nodejs npm" >&2
    echo "  sudo npm install -g node@22 npm@10    # after that, where it gives an older one" >&2
    echo "  brew install node" >&2
    exit 1
fi
if ! cmp -s package.json node_modules/.installed; then
    npm install --include=dev --no-audit --no-fund --prefer-offline
    cp package.json node_modules/.installed
fi

mkdir -p build
# Types are checked beside the build. When both fail, the type checker says it better.
node_modules/.bin/jco componentize src/main.ts --wit sdk/wit \
    --bundle-config sdk/bundle.config.mjs --out build/main.wasm >build/jco.log 2>&1 &
node node_modules/typescript/bin/tsc || { wait; exit 1; }
wait $! || { node sdk/explain-failure.mjs <build/jco.log; exit 1; }
grep -v 'Successfully written' build/jco.log >&2 || true
# Renamed into place, so that nothing reads half a component.
mv build/main.wasm main.wasm
