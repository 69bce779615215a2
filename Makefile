PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# The matrices are small, so more BLAS threads would only spin.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-all test-plugins quick floors up down plugin experiment bench drills lint lock dist images site test-release

demo: $(READY)
	@$(BIN)/python -m dev.demo

# One line of OpenSearch. The plugin is built first, because two Mavens must not download at once.
test: $(READY)
	@$(BIN)/python -m dev.plugin --for-test
	$(BIN)/pytest -n 2 --dist loadgroup -m "not extended"

# It adds the other line, the clusters, the secured node, and installing from scratch.
test-all: test test-plugins
	$(BIN)/pytest -n 2 --dist loadgroup -m extended

# The zips that the tests install, and the OpenSearch distributions that they go into.
test-plugins: $(READY)
	@$(BIN)/python -m dev.plugin --for-test-all

# No JVM, and under a minute.
QUICK := -n 2 -m "not slow" tests/core tests/connectors tests/compatibility
quick: $(READY)
	$(BIN)/pytest $(QUICK)

# The quick tests, the service's and the store's, at the oldest versions that pyproject.toml allows.
floors: .venv-floors/.ready
	.venv-floors/bin/pytest -W default $(QUICK) tests/plugin/service \
		tests/plugin/commands/test_backfill_commands.py
	.venv-floors/bin/pytest -W default -n 2 -m slow tests/connectors/store

up down: $(READY)
	@$(BIN)/python -m dev.stack $@ $(STACK)

experiment: $(READY)
	@$(BIN)/python -m dev.simulation

bench: $(READY)
	@for name in $(or $(ONLY),solver populations within_queries judges published site_search serving matches store register sources sync commands experiment_report); do \
		$(BIN)/python -m benchmarks.$$name || exit; \
	done

drills: $(READY)
	@status=0; for name in $(or $(ONLY),drills admission cluster_drills); do \
		$(BIN)/python -m benchmarks.$$name || status=1; \
	done; exit $$status

# OPENSEARCH_VERSION builds the plugin for that version, here and in `dist` and `images`.
plugin: $(READY)
	@$(BIN)/python -m $(if $(OPENSEARCH_VERSION),dev.dist $(OPENSEARCH_VERSION),dev.plugin)

dist: $(READY)
	@$(BIN)/python -m dev.dist

# BASE and OPENSEARCH_BASE name the bases. STAND_INS=1 makes them here.
images: dist
	@$(BIN)/python -m dev.images

test-release: export STAND_INS := 1
test-release: images
	$(BIN)/pytest -n 2 --dist loadfile tests/release

site: $(READY)
	$(BIN)/mkdocs build --strict

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m dev.plugin --lint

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
