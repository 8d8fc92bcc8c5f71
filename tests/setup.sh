#!/bin/sh
# Installs what the tests need and the machine lacks. Arguments name more programs to have.
set -eu
cd "$(dirname "$0")"
PATH=$PATH:/usr/sbin

missing=
./cluster.sh bindir >/dev/null 2>&1 || missing=postgresql
python3 -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"
for program in curl pgbouncer openssl npm chromium "$@"; do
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
# Debian 12 packages Node.js 18, which is too old for jco. The Makefile puts this one on PATH.
if ! node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; then
    npm install --prefix ../target/node --no-audit --no-fund node@22 npm@10
fi
browser=../target/tools/browser
[ -d $browser/node_modules/playwright-core ] || npm install --silent --prefix $browser playwright-core@1
sh ../sdk/rust/cargo-wasm.sh --install
