#!/bin/sh
# Runs Schemathesis against a throwaway server. Its argument is the alga-host binary.
set -eu
host=$(realpath "$1")
tools=$(realpath "$(dirname "$0")/..")/target/tools/schemathesis
[ -x "$tools/bin/schemathesis" ] || { python3 -m venv "$tools" && "$tools/bin/pip" install --quiet 'schemathesis==4.*'; }

scratch=$(mktemp -d)
trap 'kill "${server-}" 2>/dev/null; rm -rf "$scratch"' EXIT
cd "$scratch"
export ALGA_DATABASE_URL=sqlite://alga.db RUNNER_STORAGE_API_TOKEN=runner
echo '{"name": "fuzzed", "version": "1", "capabilities": {"alga.storage": {"namespaces": [{"name": "data"}]}}}' >manifest.json
install=00000000-0000-4000-8000-000000000001
"$host" tenant create fuzzed
"$host" install . --tenant fuzzed --id $install
token=$("$host" token create --install $install --access read,write,invoke)
"$host" serve --listen 127.0.0.1:0 --log error >address &
server=$!
until [ -s address ]; do kill -0 $server && sleep 0.1; done

# Without these, nearly every request would stop at the credential or the grant.
cat >schemathesis.toml <<END
[parameters]
"path.installId" = "$install"
"path.namespace" = "data"
[auth.openapi.bearer]
bearer = "$token"
[auth.openapi.runner]
api_key = "$RUNNER_STORAGE_API_TOKEN"
END
# The one check left out expects whatever fits the schema to succeed, but no schema can say that a
# cursor must be genuine or that keys must be distinct.
"$tools/bin/schemathesis" run "$(sed 's/.* //' address)/openapi.json" --checks all \
    --exclude-checks positive_data_acceptance --max-examples 50 --seed 1
