# Each target creates the virtual environment that it needs.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS := .venv-peers

.PHONY: demo test lint bench bench-all clean

demo: $(VENV)/.installed
	$(BIN)/portopt demo

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed $(PEERS)/.installed
	$(BIN)/python benchmarks/side_by_side.py $(PEERS)/bin/python

# Some of these need PORTOPT_REFERENCE_DATA; see docs/performance.md.
bench-all: bench
	set -e; for name in models scaling bekk reading commands instances calibration out_of_sample; \
	do $(BIN)/python benchmarks/$$name.py; done

clean:
	rm -rf $(VENV) $(PEERS) portopt-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

# skfolio brings cvxpy-base, which overwrites cvxpy's files, so the peers live apart.
$(PEERS)/.installed:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install -q skfolio cvxcla PyPortfolioOpt Riskfolio-Lib
	touch $@
