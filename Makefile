.PHONY: demo test test-quick test-long lint bench fuzz-api

WASM_TOOLCHAIN = sh sdk/rust/cargo-wasm.sh --install
# Where tests/setup.sh installs Node.js, if the system's is too old.
export PATH := $(CURDIR)/target/node/node_modules/.bin:$(PATH)

# Each takes about a minute or more, so `test` leaves them to `test-long`, unless ONLY names them.
SLOW = _is_compiled_once authoring::a_stock_ examples::inventory examples::shortlinks \
	with_one_citus_worker_down a_worker_is_added a_workers_name_leads_nowhere a_workers_memory plans::citus \
	an_import_past_the_bound the_source_dies the_target_dies

demo:
	@$(WASM_TOOLCHAIN)
	cargo build --locked
	CARGO_TARGET_DIR=$(CURDIR)/target/guests sh guest-examples/invoices/build.sh
	@sh guest-examples/demo.sh "$${CARGO_TARGET_DIR:-target}/debug/alga-host"

test:
	@sh tests/setup.sh
	sh tests/run.sh -- $(or $(ONLY),$(SLOW:%=--skip %))

# The pure rules, and the storage contract on SQLite. It needs only Rust.
test-quick:
	@$(WASM_TOOLCHAIN)
	cargo test --locked --lib
	cargo test --locked --test suite -- ::sqlite repo::layering repo::links --skip stress:: --skip operating:: --skip doors::

# The slow tests, and the long forms of the seeded ones. ALGA_TEST_SEED picks another seed.
test-long:
	@sh tests/setup.sh
	ALGA_TEST_LONG=1 sh tests/run.sh --release --test suite -- $(or $(ONLY),stress:: writing:: moving:: history:: jobs:: $(SLOW))

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo fmt --check --all --manifest-path tests/guests/Cargo.toml
	CARGO_TARGET_DIR=$(CURDIR)/target/guests cargo clippy --locked --all-targets --manifest-path tests/guests/Cargo.toml -- -D warnings
	sh sdk/check.sh

bench:
	@sh tests/setup.sh wrk
	@sh benches/tools.sh
	cargo bench --locked --bench bench -- $(ONLY)

fuzz-api:
	cargo build --locked
	sh tests/fuzz-api.sh "$${CARGO_TARGET_DIR:-target}/debug/alga-host"
