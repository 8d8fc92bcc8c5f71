#!/bin/sh
# `alga-host test` runs this in the project's folder, and passes its arguments on to cargo test.
set -eu

if ! command -v cargo >/dev/null; then
    echo "error: Rust is needed. Install it with:" >&2
    echo "  curl --proto '=https' -sSf https://sh.rustup.rs | sh" >&2
    exit 1
fi
# `alga-host` has taken the `--` that cargo wants before these.
case "${1-}" in
--exact | --ignored | --include-ignored | --list | --no-capture | --nocapture | --show-output | --skip* | --test-threads*)
    set -- -- "$@"
    ;;
esac

# Tests run on this machine, even where the project builds for WebAssembly by default.
CARGO_BUILD_TARGET=$(rustc -vV | sed -n 's/^host: //p')
export CARGO_BUILD_TARGET
# The host gives each test a process, so that its threads and tasks share its storage.
runner='["sh", "-c", "exec \"$ALGA_TEST_PROGRAM\" run-each-test \"$@\"", "sh"]'
exec cargo test --config "target.$CARGO_BUILD_TARGET.runner = $runner" "$@"
