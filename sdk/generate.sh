#!/bin/sh
# Generates the TypeScript and Python bindings from wit/. With --check, fails if they differ from
# those in the tree. Rust's are generated at compile time, from a link to the same file.
set -eu
sdk=$(cd "$(dirname "$0")" && pwd)
. "$sdk/tools.sh"
node_tools
python_tools
cd "$sdk"
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

jco guest-types "$sdk/../wit" --quiet --out-dir "$out/jco"
{
    echo "// Generated from storage.wit by \`jco guest-types\`. Do not edit."
    cat "$out"/jco/interfaces/*.d.ts | grep -v '^/// <reference'
} >"$out/bindings.d.ts"

# The rest of the output serves asyncio, which the SDK does not use.
componentize-py --quiet -d ../wit -d python/src/alga_http/client.wit -w alga:http-client/extension \
    --import-interface-name alga:storage/types@1.0.0=types \
    --import-interface-name wasi:http/types@0.2.0=http_types bindings "$out/py"
mkdir "$out/bindings"
mv "$out/py/wit_world" "$out/py/componentize_py_types.py" "$out/bindings"
touch "$out/bindings/wit_world/py.typed"

if [ "${1-}" != --check ]; then
    rm -rf python/bindings
    mv "$out/bindings" python/bindings
    mv "$out/bindings.d.ts" typescript/src/bindings.d.ts
elif ! diff -ru -x __pycache__ python/bindings "$out/bindings" ||
    ! diff -u typescript/src/bindings.d.ts "$out/bindings.d.ts" ||
    ! diff -u rust/wit/storage.wit ../wit/storage.wit; then
    echo "error: the bindings have drifted from wit/. Run: sh sdk/generate.sh" >&2
    exit 1
fi
