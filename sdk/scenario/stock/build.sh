#!/bin/sh
# Builds a guest with no SDK and no feature flags, leaving main.wasm and manifest.json in OUTDIR.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
sdk=$(cd "$here/../.." && pwd)
wit=$(cd "$sdk/../wit" && pwd)
. "$sdk/tools.sh"

case "$#:${1-}" in
2:js | 2:py) mkdir -p "$2" ;;
*) echo "usage: build.sh <js|py> OUTDIR" >&2 && exit 2 ;;
esac
out=$(cd "$2" && pwd)

if [ "$1" = js ]; then
    node_tools
    jco componentize "$here/app.js" --wit "$wit" --out "$out/main.wasm"
else
    python_tools
    componentize-py -d "$wit" -w extension componentize app -p "$here" -o "$out/main.wasm"
fi
cp "$here/manifest.json" "$out"
