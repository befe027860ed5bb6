# Each target creates .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-cuda lint bench

demo: .venv/.has-base
	$(BIN)/python examples/demo.py

test: .venv/.has-dev
	$(BIN)/pytest -n 2 --ignore tests/cuda

test-cuda: .venv/.has-dev .venv/.has-dev-cuda
	$(BIN)/pytest -n 2 tests/cuda

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.has-dev
	$(BIN)/python benchmarks/lattices.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.has-base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
