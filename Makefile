PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# For `make bench`: the peers' scripts, and the interpreters of their own environments.
export PEERS ?= ../shared/peers
export SIONNA_PYTHON ?= .venv-sionna/bin/python
export GNURADIO_PYTHON ?= /usr/bin/python3
BENCHMARKS ?= speed first_result floor design multi_user turbo turbo_curve ldpc plugin engine scaling coverage_study hardware_sweep

.PHONY: run test test-slow lint docs bench peers figures

run: .venv/product
	$(BIN)/linksim run quickstart

test: .venv/tests
	$(PYTEST) -m "not slow"

test-slow: .venv/tests
	$(PYTEST) -m slow

lint: .venv/linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python scripts/check_layout.py

docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

bench: .venv/tests
	@for name in $(BENCHMARKS); do OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/$$name.py || exit 1; done

peers:
	$(PYTHON) -m venv .venv-sionna
	.venv-sionna/bin/python -m pip install --quiet torch==2.13.0 sionna-no-rt==2.2.0

figures: .venv/product
	$(BIN)/python scripts/draw_docs.py $(FIGURES)

.venv/product: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/tests: .venv/product
	$(INSTALL) --editable ".[test]"
	touch $@

.venv/docs: .venv/product
	$(INSTALL) --editable ".[docs]"
	touch $@

.venv/linters: .venv/tests
	$(INSTALL) --editable ".[lint]"
	touch $@
