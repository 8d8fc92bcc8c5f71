#!/bin/sh
# `alga-host test` runs this in the project's folder, and passes its arguments on to pytest.
set -eu

sh sdk/install.sh
# A build does not need it, so requirements.txt names it only to choose another version.
if [ ! -e .venv/bin/pytest ]; then
    .venv/bin/python -m pip install --disable-pip-version-check pytest==9.2.0 >&2
fi

# As in a new project's pytest.ini, for the projects that have another or none.
export PYTHONPATH="$PWD/src:$PWD/sdk:$PWD/sdk/bindings${PYTHONPATH:+:$PYTHONPATH}"
exec .venv/bin/python -m pytest -p alga_testing.plugin "$@"
