#!/bin/sh
# Builds main.wasm.
set -eu
cd "$(dirname "$0")"

if ! cmp -s requirements.txt .venv/installed; then
    if ! python3 -m venv .venv; then
        echo "error: Python 3 is needed, with venv. Install it with one of:" >&2
        echo "  sudo apt-get install python3 python3-venv" >&2
        echo "  brew install python" >&2
        exit 1
    fi
    .venv/bin/python -m pip install --disable-pip-version-check -r requirements.txt
    cp requirements.txt .venv/installed
fi
# componentize-py finds the app's packages through this.
export VIRTUAL_ENV="$PWD/.venv"

# The bindings on disk are for editors and type checkers.
rm -rf build/bindings
mkdir -p build
.venv/bin/componentize-py --quiet -d sdk/wit -w extension bindings build/bindings
.venv/bin/componentize-py -d sdk/wit -w extension componentize app -p src -p sdk -o build/main.wasm
# Renamed into place, so that nothing reads half a component.
mv build/main.wasm main.wasm
