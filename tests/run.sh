#!/bin/sh
# Runs `cargo test "$@"`, whose arguments must include `--`. A test that needs Citus, or the right to
# mount a file system, is ignored by default. This runs it if the machine has that.
set -eu
tests=$(dirname "$0")
# The tests mostly wait for other processes, so more run than there are cores.
export RUST_TEST_THREADS="${RUST_TEST_THREADS:-$(($(getconf _NPROCESSORS_ONLN) + 1))}"

skip=
"$tests/cluster.sh" has-citus || skip="$skip --skip citus"
unshare --mount mount -t tmpfs tmpfs "$tests" 2>/dev/null || skip="$skip --skip full_disk"
# shellcheck disable=SC2086
cargo test --locked "$@" --include-ignored $skip
[ -z "$skip" ] || echo "This machine cannot run every test. These were filtered out:$skip" >&2
