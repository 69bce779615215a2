PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
NATIVE := .venv/.native

# The matrices are small, so more BLAS threads would only spin.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-plugins quick floors up down plugin experiment bench drills lint lock dist images site test-release

demo: $(NATIVE)
	@$(BIN)/python -m dev.demo

test: $(NATIVE) test-plugins
	@if command -v cargo >/dev/null; then set -ex; cd native; \
		PYO3_PYTHON=$(CURDIR)/$(BIN)/python cargo test --quiet --locked; fi
	$(BIN)/pytest -n 2 --dist loadgroup

# The zips that the tests install, and the OpenSearch distributions that they go into.
test-plugins: $(READY)
	@$(BIN)/python -m dev.plugin --if-possible

# No JVM, and under a minute.
QUICK := -n 2 -m "not slow" tests/core tests/connectors tests/compatibility
quick: $(NATIVE)
	$(BIN)/pytest $(QUICK)

# The quick tests, the service's and the store's, at the oldest versions that pyproject.toml allows.
floors: .venv-floors/.ready
	.venv-floors/bin/pytest -W default $(QUICK) tests/plugin/service \
		tests/plugin/commands/test_backfill_commands.py
	.venv-floors/bin/pytest -W default -n 2 -m slow tests/connectors/store -k "not compiled_kernel"

up: $(NATIVE)
up down: $(READY)
	@$(BIN)/python -m dev.stack $@ $(STACK)

experiment: $(NATIVE)
	@$(BIN)/python -m dev.simulation

bench: $(NATIVE)
	@for name in $(or $(ONLY),solver populations within_queries judges published site_search serving store sources sync evaluation experiment_report); do \
		$(BIN)/python -m benchmarks.$$name || exit; \
	done

drills: $(NATIVE)
	@status=0; for name in $(or $(ONLY),drills admission cluster_drills); do \
		$(BIN)/python -m benchmarks.$$name || status=1; \
	done; exit $$status

# OPENSEARCH_VERSION builds the plugin for that version, here and in `dist` and `images`.
plugin: $(READY)
	@$(BIN)/python -m $(if $(OPENSEARCH_VERSION),dev.dist $(OPENSEARCH_VERSION),dev.plugin)

dist: $(READY)
	$(BIN)/pip install --quiet ziglang==0.13.0
	@$(BIN)/python -m dev.dist

# BASE and OPENSEARCH_BASE name the bases. STAND_INS=1 makes them here.
images: dist
	@$(BIN)/python -m dev.images

test-release: export STAND_INS := 1
test-release: images $(NATIVE)
	$(BIN)/pytest -n 2 --dist loadfile tests/release

site: $(READY)
	$(BIN)/mkdocs build --strict

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m dev.plugin --lint
	@if command -v cargo >/dev/null; then set -ex; cd native; cargo fmt --check; \
		PYO3_PYTHON=$(CURDIR)/$(BIN)/python cargo clippy --quiet --locked --all-targets -- -D warnings; fi

# Needs uv.
COMPILE := uv pip compile --quiet --python-version 3.11 --extra all --no-header --no-annotate
lock:
	$(COMPILE) --universal --group dev pyproject.toml --output-file requirements.lock
	$(PYTHON) -m dev.floors | $(COMPILE) --group test --constraints - pyproject.toml \
		--output-file floors.lock

$(READY): requirements.lock pyproject.toml
.venv-floors/.ready: floors.lock pyproject.toml
$(READY) .venv-floors/.ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile --no-deps --requirement $(filter %.lock,$^)
	$(@D)/bin/pip install --quiet --no-deps --no-build-isolation --editable .
	@$(@D)/bin/python -m compileall -qq -j0 -x /tests/ $(@D)/lib noisyrank connectors analysis plugin || true
	@touch $@

# Everything works without the compiled kernel, so a machine that cannot build it goes on.
$(NATIVE): $(READY) $(wildcard native/Cargo.* native/src/*.rs native/src/*/*.rs)
	@if ! command -v cargo >/dev/null; then echo "No cargo on PATH: going without the compiled kernel."; \
	elif PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pip install --quiet --no-deps --no-build-isolation ./native; \
	then touch $@; else echo "The compiled kernel did not build: going without it."; \
		$(BIN)/pip uninstall --quiet --yes noisyrank-native; fi
