#!/bin/sh
# `alga-host test` runs this in the project's folder, and passes its arguments on to pytest.
set -eu

if ! cmp -s requirements.txt .venv/installed; then
    if ! python3 -m venv .venv; then
        echo "error: Python 3 is needed, with venv. Install it with one of:" >&2
        echo "  sudo apt-get install python3 python3-venv" >&2
        echo "  brew install python" >&2
        exit 1
    fi
    .venv/bin/python -m pip install --disable-pip-version-check -r requirements.txt >&2
    cp requirements.txt .venv/installed
fi
# A build does not need it, so requirements.txt names it only to choose another version.
if [ ! -e .venv/bin/pytest ]; then
    .venv/bin/python -m pip install --disable-pip-version-check pytest==9.2.0 >&2
fi

# As in a new project's pytest.ini, for the projects that have another or none.
export PYTHONPATH="$PWD/src:$PWD/sdk:$PWD/sdk/bindings${PYTHONPATH:+:$PYTHONPATH}"
exec .venv/bin/python -m pytest -p alga_testing.plugin "$@"
