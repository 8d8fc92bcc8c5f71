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

# A component imports the whole of its world, so wasi:http joins that only where the code uses it.
set -- -d sdk/wit -w extension
if grep -rqsw --include='*.py' alga_http src; then
    set -- -d sdk/wit -d sdk/alga_http/client.wit -w alga:http-client/extension \
        --import-interface-name alga:storage/types@1.0.0=types \
        --import-interface-name wasi:http/types@0.2.0=http_types
fi

# The bindings on disk are for editors and type checkers.
rm -rf build/bindings
mkdir -p build
.venv/bin/componentize-py --quiet "$@" bindings build/bindings
.venv/bin/componentize-py "$@" componentize app -p src -p sdk -o build/main.wasm
# Renamed into place, so that nothing reads half a component.
mv build/main.wasm main.wasm
