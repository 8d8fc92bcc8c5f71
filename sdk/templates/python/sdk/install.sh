#!/bin/sh
# Installs the project's packages into .venv, unless they are there. Run it in the project's folder.
set -eu

if ! cmp -s requirements.txt .venv/requirements.txt; then
    if ! python3 -m venv .venv; then
        echo "error: Python 3 is needed, with venv. Install it with one of:" >&2
        echo "  sudo apt-get install python3 python3-venv" >&2
        echo "  brew install python" >&2
        exit 1
    fi
    # A guest takes its time zones from tzdata.
    .venv/bin/python -m pip install --disable-pip-version-check -r requirements.txt tzdata >&2
    cp requirements.txt .venv
fi
