# Each target first installs the Debian packages that it lacks. scripts/packages/ lists them.

CARGO ?= cargo
CARGO_TARGET_DIR ?= target
MINUTES ?= 30

# The tests run ip, ethtool and Open vSwitch's daemons, which a user's PATH may not reach.
export PATH := $(PATH):/usr/sbin:/sbin

.PHONY: build demo demo-debian13 deb test test-slow test-nic test-loom sanitize fuzz soak lint bench microbench

build:
	@scripts/install-packages build
	$(CARGO) build --release --locked --package flowtier

demo: build
	$(CARGO_TARGET_DIR)/release/flowtier demo $(ARGS)

# The demo on DPDK 24.11. It needs root. MIRROR=URL replaces the Debian mirror that apt uses.
demo-debian13:
	@scripts/install-packages debian13
	scripts/in-debian13 $(CARGO_TARGET_DIR) make demo ARGS="--report /target/report"

deb: build
	@scripts/install-packages deb
	scripts/build-deb $(CARGO_TARGET_DIR)

test:
	@scripts/install-packages build test
	@scripts/install-venv faucet $(CARGO_TARGET_DIR)/tmp
	@scripts/install-venv hdrhistogram $(CARGO_TARGET_DIR)/tmp
	@scripts/install-venv ryu $(CARGO_TARGET_DIR)/tmp
	$(CARGO) test --workspace --locked

test-slow:
	@scripts/install-packages build test
	$(CARGO) test --workspace --locked --tests -- --ignored

# make test-nic ARGS="patterns multiqueue" runs only those parts of tests/nic/guest.
test-nic:
	@scripts/install-packages build nic
	$(CARGO) build --release --locked --package flowtier --package tap-patterns
	tests/nic/run $(CARGO_TARGET_DIR) $(ARGS)

test-loom:
	@scripts/install-packages build
	RUSTFLAGS="--cfg loom -Copt-level=1" $(CARGO) test --locked --target-dir $(CARGO_TARGET_DIR)/loom \
		--package datapath --test loom

sanitize:
	@scripts/install-packages build test
	scripts/sanitize --tests -p classifier -p datapath -p dpdk -p flow -p ofagent

fuzz:
	scripts/fuzz $(ARGS)

soak: build
	@scripts/install-packages test
	python3 tests/soak.py $(CARGO_TARGET_DIR)/release/flowtier $(MINUTES)

lint:
	@scripts/install-packages build lint
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	scripts/lint-python

# make bench ARGS=--help lists the rows and options.
bench: build
	@scripts/install-packages bench
	$(CARGO) run --release --locked --package flowtier-bench -- $(ARGS)

microbench:
	@scripts/install-packages build
	$(CARGO) bench --locked --package flowtier-bench --bench micro -- $(ARGS)
