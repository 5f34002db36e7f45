PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUNNABLE := $(VENV)/.runnable
INSTALLED := $(VENV)/.installed
PYTEST := $(BIN)/pytest -n 2 --dist loadfile

.PHONY: setup demo test test-all test-oldest test-newest lint bench bench-quick

define install
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "boflow needs Python 3.11 or later: make PYTHON=python3.12")'
test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
$(BIN)/pip install --quiet --constraint constraints.txt --editable '$(1)'
$(BIN)/python -m compileall -q boflow bo_campaign bo_core bo_workers deployments flows objectives tasks
endef

setup: $(INSTALLED)

$(RUNNABLE): pyproject.toml constraints.txt
	$(call install,.)
	touch $@

# The dev extra comes with all that running needs, so a later `make demo` installs nothing.
$(INSTALLED): pyproject.toml constraints.txt
	$(call install,.[dev])
	touch $@ $(RUNNABLE)

demo: $(RUNNABLE)
	mkdir -p demo
	test -f demo/xgboost.yaml || $(BIN)/boflow init xgboost demo/xgboost.yaml
	PATH="$(abspath $(BIN)):$$PATH" boflow run demo/xgboost.yaml

test: setup
	$(PYTEST)

test-all: setup
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[recipes]'
	$(PYTEST) -m ''

# With the lower bounds of Prefect, MLflow and distributed, which the core does not use.
test-oldest: setup
	.ci/oldest $(VENV) $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pytest -n 2 --dist loadfile --ignore tests/bo_core

# With the newest versions that pyproject.toml admits, as a user's `pip install` would take them.
test-newest: setup
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --allow-existing --seed --python $(BIN)/python $(VENV)-newest
	$(BIN)/uv pip install --quiet --python $(VENV)-newest --upgrade --editable '.[dev]'
	$(VENV)-newest/bin/python -m pytest -n 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --package bo_campaign.system
	$(BIN)/lint-imports

bench: setup
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[peers]'
	$(BIN)/python -m benchmarks.run peers
	$(BIN)/python -m benchmarks.tables

bench-quick: setup
	$(BIN)/python -m benchmarks.run quick --out build/bench-quick
	$(BIN)/python -m benchmarks.tables --only peers --results build/bench-quick
