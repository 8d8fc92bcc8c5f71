#!/bin/sh
# Installs what the tests need and the machine lacks. Arguments name more programs to have.
set -eu
cd "$(dirname "$0")"
PATH=$PATH:/usr/sbin

missing=
./cluster.sh bindir >/dev/null 2>&1 || missing=postgresql
python3 -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"
for program in pgbouncer openssl npm chromium "$@"; do
    command -v "$program" >/dev/null || missing="$missing $program"
done

if [ -n "$missing" ]; then
    if ! command -v apt-get >/dev/null; then
        echo "The tests need these; install them and try again: $missing" >&2
        exit 1
    fi
    sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    $sudo apt-get update -qq
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
fi
sh ../sdk/rust/cargo-wasm.sh --install

./cluster.sh has-citus || echo "Citus is not installed here, so the tests on Citus are SKIPPED." >&2
