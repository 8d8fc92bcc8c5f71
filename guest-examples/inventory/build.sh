#!/bin/sh
set -eu
cd "$(dirname "$0")"

if ! cmp -s requirements.txt .venv/installed; then
    if ! python3 -m venv .venv; then
        echo "error: Python 3 with venv is needed. Install it with: sudo apt-get install python3-venv" >&2
        exit 1
    fi
    .venv/bin/python -m pip install --quiet --disable-pip-version-check -r requirements.txt
    cp requirements.txt .venv/installed
fi
export VIRTUAL_ENV="$PWD/.venv"

mkdir -p build
.venv/bin/componentize-py -d ../../wit -w extension \
    componentize alga_build.entry -p src -p ../../sdk/python/src -o build/main.wasm
mv build/main.wasm main.wasm
