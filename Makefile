# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start many interpreters, and each would compile NumPy, SciPy and Numba from source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest lint bench

demo: $(VENV)/.installed
	$(BIN)/qcore demo $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

# The tests on the oldest Numba that pyproject.toml allows, in an environment of its own.
OLDEST_NUMBA := $(shell sed -n 's/.*"numba>=\([0-9.]*\)".*/\1/p' pyproject.toml)
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install -q --no-compile -e ".[test]" numba==$(OLDEST_NUMBA)
	$(VENV)-oldest/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rewrites docs/performance.md. Run it with nothing else running.
bench: $(VENV)/.installed-bench
	mkdir -p .benchmarks
	$(BIN)/python -m pytest -q benchmarks --benchmark-json .benchmarks/latest.json
	$(BIN)/python -m benchmarks.report .benchmarks/latest.json

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[$*]"
	touch $@
