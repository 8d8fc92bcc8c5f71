#!/bin/sh
# Shows the invoices example on two tenants. Its argument is the alga-host binary; see `make demo`.
set -eu
host=$1
example=$(dirname "$0")/invoices
scratch=$(mktemp -d)
export ALGA_DATABASE_URL="${ALGA_DATABASE_URL:-sqlite://$scratch/demo.db}"
acme=demo-acme-$$
globex=demo-globex-$$

finish() {
    for tenant in $acme $globex; do "$host" tenant delete "$tenant" --purge >/dev/null 2>&1 || true; done
    rm -rf "$scratch"
}
trap finish EXIT

step() { printf '\n== %s\n' "$1"; }
install_for() { "$host" install "$example" --tenant "$1" --json | sed 's/.*"installId":"\([^"]*\)".*/\1/'; }

# Invokes the extension, prints its answer, and fails unless that holds the expected text.
expect() {
    expected=$1
    answer=$("$host" invoke "$2" --method "$3" --path "$4" --body "${5-}" 2>"$scratch/log") || cat "$scratch/log" >&2
    printf '%s %s\n  %s\n' "$3" "$4" "$answer"
    case $answer in *"$expected"*) ;; *) echo "error: expected $expected" >&2 && exit 1 ;; esac
}

step "One extension, installed for two tenants on ${ALGA_DATABASE_URL%%:*}"
"$host" tenant create $acme
"$host" tenant create $globex
first=$(install_for $acme)
second=$(install_for $globex)

step "The first tenant writes records"
expect '"revision":1' "$first" PUT /defaults '{"currency":"EUR","netDays":30}'
expect INV-2 "$first" POST /invoices '[{"number":"INV-1","total":120},{"number":"INV-2","total":75.50}]'

step "After a restart they are there (each invocation here is a new host process)"
expect EUR "$first" GET /defaults
"$host" storage list "$first" invoices --values

step "The second tenant sees none of them"
expect NOT_FOUND "$second" GET /defaults
expect '"items":[]' "$second" GET /invoices

step "With a quota of two keys, a third invoice is refused"
"$host" quota set "$first" --namespace invoices --max-keys 2
expect QUOTA_EXCEEDED "$first" POST /invoices '[{"number":"INV-3","total":10}]'
"$host" usage "$first"
