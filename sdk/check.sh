#!/bin/sh
# Checks the guest side: binding drift, lints, types, and that each SDK packs (into sdk/dist).
set -eu
sdk=$(cd "$(dirname "$0")" && pwd)
. "$sdk/tools.sh"
node_tools
python_tools
cd "$sdk/.."
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/target/guests}"
export RUFF_CACHE_DIR="$sdk/.ruff_cache"

step() { echo "== $1"; }
sources() { git ls-files -z --cached --others --exclude-standard -- "$@"; }

step "bindings"
sh sdk/generate.sh --check

step "TypeScript"
sources '*.ts' '*.js' '*.mjs' | xargs -0 eslint --config sdk/eslint.config.js --max-warnings 0
tsc --project sdk
tsc --project sdk/tsconfig.node.json

step "Python"
generated=':!sdk/python/bindings'
ruff check --quiet --isolated --select F --ignore F401 sdk/python/bindings
sources '*.py' "$generated" | xargs -0 ruff check --quiet --config sdk/ruff.toml
sources 'sdk/*.py' 'guest-examples/*.py' "$generated" | xargs -0 ruff format --quiet --check --config sdk/ruff.toml
# One run for each app, since they share a module name.
for source in sdk/python/src/alga_* sdk/*/*/src/app.py sdk/*/*/tests/*.py sdk/scenario/stock/app.py guest-examples/*/src/app.py; do
    MYPYPATH=sdk/python/src:sdk/python/bindings:${source%/*}/../src mypy --strict --no-error-summary \
        --follow-imports silent --cache-dir sdk/.mypy_cache "$source"
done

step "Rust"
# The template and the scenario become crates only once laid out as a project.
project=sdk/build/project
rm -rf $project
mkdir -p $project
cp -R sdk/templates/rust/src $project
sed 's|path = "sdk"|path = "../../rust"|' sdk/templates/rust/Cargo.toml.in >$project/Cargo.toml
printf '\n[[example]]\nname = "scenario"\npath = "../../scenario/rust/src/lib.rs"\ntest = true\ncrate-type = ["cdylib"]\n' >>$project/Cargo.toml
for manifest in sdk/rust/Cargo.toml guest-examples/*/Cargo.toml $project/Cargo.toml; do
    cargo fmt --check --manifest-path "$manifest"
    cargo clippy --quiet --all-targets --manifest-path "$manifest" -- -D warnings
done

step "packages"
rm -rf sdk/dist
mkdir sdk/dist
cargo package --quiet --allow-dirty --manifest-path sdk/rust/Cargo.toml
cp "$CARGO_TARGET_DIR"/package/alga-storage-*.crate sdk/dist
npm pack --silent --pack-destination sdk/dist ./sdk/typescript >/dev/null
pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir sdk/dist ./sdk/python
ls sdk/dist
