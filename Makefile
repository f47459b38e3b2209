# `make demo` and `make test` do all their own set-up. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
COMPILE := $(BIN)/python -m compileall -q api cli coupling studies simulation scenarios inputs analysis controllers agents environment
DEMO := runs/demo
LOWEST := build/lowest
UV_INSTALL := $(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python
TESTS ?= -n auto
LATER := build/later
LATER_PYTHONS := python3.13 python3.12 $(wildcard $(shell pyenv root 2>/dev/null)/versions/3.1[23]*/bin/python)
MESA_TESTS := tests/coupling/test_mesa.py tests/agents/test_messages.py tests/simulation/test_simulation.py tests/simulation/test_agents_replay.py

.PHONY: demo test test-lowest test-mesa bench docs lint wheel wheel-check

demo: $(VENV)/.installed
	$(BIN)/hearthgrid run sofc-home --out $(DEMO) --overwrite
	$(BIN)/hearthgrid plot $(DEMO) $(DEMO)/dispatch.png --overwrite
	$(BIN)/hearthgrid report $(DEMO)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -rs -n auto

# The oldest release that pyproject.toml allows of each dependency, with the newest of all that those need in turn.
test-lowest:
	rm -rf $(LOWEST) && $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip --disable-pip-version-check install --quiet uv
	$(UV_INSTALL) --resolution lowest-direct -e '.[cluster,fmi,gym,mosaik]'
	$(UV_INSTALL) hypothesis jsonschema playwright pytest pytest-xdist
	$(LOWEST)/bin/python -m pytest -q -rs $(TESTS)

# Python 3.11 gets Mesa 3.3 at most, so Mesa 3.5 needs a later Python. This uses one if it is installed.
test-mesa:
	@set -e; for python in $(LATER_PYTHONS); do \
	  "$$python" -c 'import ensurepip' 2>/dev/null || continue; \
	  rm -rf $(LATER) && "$$python" -m venv $(LATER); \
	  $(LATER)/bin/python -m pip --disable-pip-version-check install --quiet -c constraints.txt -e . pytest; \
	  exec $(LATER)/bin/python -m pytest -q -rs $(MESA_TESTS); \
	done; echo "No Python 3.12 or 3.13 is installed, so the tests on Mesa 3.5 are left out."

# The first run installs the peers under build/peers.
bench: $(VENV)/.installed
	$(COMPILE)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/town.py
	$(BIN)/python benchmarks/aggregator.py
	$(BIN)/python benchmarks/messages.py
	$(BIN)/python benchmarks/feeder.py

docs: $(VENV)/.installed
	$(BIN)/python -m hearthgrid.scenarios.reference docs/reference.md

# mypy and import-linter cannot follow an editable install, so they check the contents of the wheel.
lint: wheel
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/plain && $(BIN)/python -m zipfile -e dist/*.whl build/plain
	cd build/plain && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache -p hearthgrid
	cd build/plain && $(abspath $(BIN))/lint-imports --config $(CURDIR)/pyproject.toml --no-cache

wheel: $(VENV)/.installed-dev
	rm -rf dist *.egg-info && $(BIN)/python -m build --quiet

# Runs an example from the wheel, in a new environment outside the checkout.
wheel-check: wheel
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(PYTHON) -m venv "$$away/venv"; \
	"$$away/venv/bin/python" -m pip --disable-pip-version-check install --quiet -c constraints.txt dist/*.whl; \
	cd "$$away"; venv/bin/hearthgrid run sofc-home --out run; venv/bin/hearthgrid export run flows.csv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Hearthgrid needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) install --quiet -c constraints.txt -e .
	$(COMPILE)
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) install --quiet -c constraints.txt -e '.[dev]'
	$(COMPILE)
	touch $@ $(VENV)/.installed
