# Each target creates .venv and installs what it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test test-installation test-cuda lint bench

demo: .venv/.has-plot
	@echo "Made-up quotes in, and nothing else; their market out. The first run also compiles the kernels."
	$(BIN)/gpupricer fit examples/made_up_chain.csv --plot smile.png
	@$(BIN)/python examples/found_and_true.py

# The tracer, the arguments, the reference tables and the reader: under a minute, with the compilation.
quick: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/pytest -n 2 -x tests/lanes/test_refusals.py tests/model/test_terms.py tests/batch/test_arguments.py \
		tests/methods/test_accuracy.py tests/test_implied.py tests/files/reading/test_read_chain.py

test: .venv/.has-dev
	$(BIN)/pytest -n 2 --ignore tests/backends/cuda --ignore tests/installation

# Each of these starts from a copy of the package, or from an empty or damaged cache.
test-installation: .venv/.has-dev
	$(BIN)/pytest -n 2 tests/installation

test-cuda: .venv/.has-dev .venv/.has-dev-cuda
	$(BIN)/pytest -n 2 tests/backends/cuda

lint: .venv/.has-dev | gpupricer/kernels
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: .venv/.has-dev .venv/.has-bench
	for name in default_method europeans varying_terms higher_order_greeks lattices schemes fits_on_threads scale; do $(BIN)/python benchmarks/$$name.py || exit; done

# mypy, import-linter and editors find a module by its folder, so a link shows them kernels/ where it is installed.
gpupricer/kernels:
	ln -s ../kernels $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
