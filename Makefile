# `make demo` and `make test` share one release build, so wasmtime compiles once.

# Set-up has a fallback for missing targets, which a failed download would cut short.
export RUSTUP_AUTO_INSTALL := 0
# Where `make test-all` keeps the hosts, browsers and libraries that it installs.
export CATGATE_TOOLS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/catgate/tools

CARGO_FLAGS := --release --locked

.PHONY: demo test test-all lint dist build setup tools

demo: build
	target/release/catgate demo

test: build
	@scripts/apt-install curl jq openssl
	cargo test $(CARGO_FLAGS)

# The tests that need more than Rust and ffmpeg are left out of a plain `cargo test`.
test-all: test tools
	cargo test $(CARGO_FLAGS) --test outside
	@# The service's tests again, on its other engine.
	scripts/on-postgres cargo test $(CARGO_FLAGS) --test e2e -- service:: content::
	@# The modules' curve arithmetic has 32-bit limbs, which a native build lacks unless it is told.
	RUSTFLAGS='--cfg cpubits="32"' cargo test $(CARGO_FLAGS) --target-dir target/limbs --package catgate-core --lib es256

# The tables and the plot of docs/tracing.md.
.PHONY: tracing-study
tracing-study: setup
	cargo run $(CARGO_FLAGS) --example tracing_study -- docs/tracing.svg

# "What the mark survives" in docs/tracing.md. It keeps each result in target/robustness. `ONLY="crop quality"` picks rows.
.PHONY: robustness-study
robustness-study: setup
	scripts/footage
	cargo run $(CARGO_FLAGS) --example robustness_study -- "$(CATGATE_TOOLS)/footage" target/robustness $(ONLY)

# `ONLY="component size"` runs some groups. `DOCS=1` rewrites their tables and the chart of docs/performance.md.
.PHONY: bench
bench: build
	scripts/tools.d/peers
	scripts/tools.d/node-hosts
	scripts/tools.d/postgres
	scripts/apt-install wrk
	cargo run $(CARGO_FLAGS) --bin catgate-bench -- $(if $(DOCS),--docs) $(ONLY)

lint: setup tools
	scripts/lint

dist: build
	scripts/dist

build: setup
	cargo build $(CARGO_FLAGS) --bin catgate

setup:
	@scripts/setup

tools:
	@for script in scripts/tools.d/*; do $$script || exit; done
