#!/bin/sh
# Runs Schemathesis against both addresses of a throwaway server. Its argument is the alga-host binary.
set -eu
host=$(realpath "$1")
repo=$(realpath "$(dirname "$0")/..")
tools=$repo/target/tools/schemathesis
[ -x "$tools/bin/schemathesis" ] || { python3 -m venv "$tools" && "$tools/bin/pip" install --quiet 'schemathesis==4.*'; }
sh "$repo/tests/guests/build.sh"

scratch=$(mktemp -d)
trap 'kill "${server-}" 2>/dev/null; rm -rf "$scratch"' EXIT
cd "$scratch"
ALGA_SECRET_KEYS=$("$host" secret new-key)
export ALGA_DATABASE_URL=sqlite://alga.db ALGA_CACHE_DIR=cache ALGA_SECRET_KEYS
export RUNNER_STORAGE_API_TOKEN=runner ALGA_ADMIN_TOKEN=admin

# This guest answers every request and calls nothing, so any 5xx is the host's.
mkdir extension
cp "$repo/target/guests/wasm32-wasip2/release/nothing.wasm" extension/main.wasm
cat >extension/manifest.json <<END
{"name": "fuzzed", "version": "1", "entry": "main.wasm", "capabilities": {"alga.storage": {"namespaces": [
    {"name": "data", "indexes": [{"name": "by-n", "fields": ["/n"]}]}, {"name": "keys", "secret": true}]}}}
END
"$host" pack extension -o bundle.tar.zst
install=00000000-0000-4000-8000-000000000001
tenant=00000000-0000-4000-8000-000000000002
"$host" tenant create fuzzed --id $tenant
"$host" install extension --tenant fuzzed --id $install
token=$("$host" token create $install --access read,write,invoke)
token_id=$("$host" token create $install --access read --json | sed 's/.*"tokenId":"\([^"]*\)".*/\1/')
"$host" mask create fuzzed
# The routes that remove or replace things get a tenant, an install and a request of their own.
"$host" tenant create doomed
"$host" install extension --tenant doomed
"$host" tenant export doomed -o tenant.jsonl
"$host" tenant delete doomed --purge
"$host" tenant create spare
"$host" install extension --tenant spare
"$host" tenant create upgraded
"$host" install extension --tenant upgraded
"$host" mask create spare
"$host" serve --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --log error >addresses &
server=$!
until [ -s addresses ]; do kill -0 $server && sleep 0.1; done
public=$(sed 's/Listening on \([^,]*\),.*/\1/' addresses)
admin=$(sed 's/.* //' addresses)

# Without these, nearly every request would stop at the credential, the name or the grant.
export FUZZED_TENANT=$tenant FUZZED_INSTALL=$install
cat >schemathesis.toml <<END
hooks = "$repo/tests/fuzz_hooks.py"
# All checks are on but this one. It expects whatever fits the schema to succeed, but no schema can
# say that a cursor must be genuine or that keys must be distinct.
[checks]
enabled = true
positive_data_acceptance.enabled = false
[parameters]
"path.installId" = "$install"
"path.namespace" = "data"
"path.install" = "$install"
"path.tenant" = "fuzzed"
"path.slug" = "fuzzed"
"path.tokenId" = "$token_id"
"header.x-alga-tenant" = "$tenant"
"header.x-alga-extension" = "fuzzed"
[auth.openapi.bearer]
bearer = "$token"
[auth.openapi.runner]
api_key = "$RUNNER_STORAGE_API_TOKEN"
[auth.openapi.admin]
bearer = "$ALGA_ADMIN_TOKEN"
# Every method reaches the guest, and OpenAPI can list only eight.
[[operations]]
include-path = "/api/ext/{installId}/{path}"
checks = { unsupported_method.enabled = false }
[[operations]]
include-operation-id = ["admin-uninstall", "admin-restore"]
parameters = { "path.install" = "spare%2Ffuzzed" }
[[operations]]
include-operation-id = "admin-upgrade"
parameters = { "path.install" = "upgraded%2Ffuzzed" }
[[operations]]
include-operation-id = "admin-deleteTenant"
parameters = { "path.tenant" = "doomed" }
[[operations]]
include-operation-id = "admin-withdrawMaskRequest"
parameters = { "path.slug" = "spare" }
END
fuzz() {
    "$tools/bin/schemathesis" run "$public/openapi.json" --max-examples "${EXAMPLES:-50}" --seed 1 "$@"
}
status=0
fuzz --url "$public" --exclude-tag admin || status=1
fuzz --url "$admin" --include-tag admin || status=1
"$host" verify || status=1
exit $status
