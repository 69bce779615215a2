PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# The matrices are small, so more BLAS threads would only spin.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test up down plugin experiment bench drills lint lock

demo: $(READY)
	@$(BIN)/python -m dev.demo

test: $(READY)
	$(BIN)/pytest

up down: $(READY)
	@$(BIN)/python -m dev.stack $@

experiment: $(READY)
	@$(BIN)/python -m dev.simulation

bench: $(READY)
	@for name in $(or $(ONLY),solver populations judges published serving store experiment_report); do \
		$(BIN)/python -m benchmarks.$$name || exit; \
	done

drills: $(READY)
	@$(BIN)/python -m benchmarks.drills

plugin: $(READY)
	@$(BIN)/python -m dev.plugin

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --extra all --group dev \
		--no-header --no-annotate pyproject.toml --output-file requirements.lock

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	@$(BIN)/python -m compileall -qq -j0 -x /tests/ .venv/lib noisyrank connectors plugin || true
	@touch $@
