# Each target creates the virtual environment that it needs.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# uv installs far quicker than pip, but does not read its settings, such as a company's mirror.
UV ?= $(shell command -v uv 2>/dev/null)
install = $(if $(UV),"$(UV)" pip install -q --python $(1)/bin/python $(2) ||) \
	$(1)/bin/python -m pip install -q $(2)
PEERS := .venv-peers
LOWEST := .venv-lowest
# Many tests start a process, and without bytecode files each would compile all that it imports.
PYTEST_ENV := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
# Two workers take whole files, in the order that tests/conftest.py gives them.
PYTEST_FLAGS := -q -n 2 --dist loadfile --no-loadscope-reorder
QUICK := tests/release tests/data tests/strategy tests/book/test_fund.py tests/api/test_strategies.py \
	tests/api/test_estimator.py tests/api/test_stress_and_what_if.py tests/cli

.PHONY: demo test test-lowest lint stubs bench bench-all clean

demo: $(VENV)/.installed
	$(BIN)/portopt demo

test: $(VENV)/.installed-test
	$(PYTEST_ENV) $(BIN)/pytest $(PYTEST_FLAGS)

test-lowest: $(LOWEST)/.installed
	$(PYTEST_ENV) $(LOWEST)/bin/pytest $(PYTEST_FLAGS) $(QUICK)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stubs: $(VENV)/.installed
	$(BIN)/python -m tests.stubs

bench: $(VENV)/.installed $(PEERS)/.installed
	$(BIN)/python benchmarks/side_by_side.py $(PEERS)/bin/python

# Some of these need PORTOPT_REFERENCE_DATA; see docs/results.md.
bench-all: bench
	set -e; for name in models scaling large bekk reading commands orders intervals instances ucits rules \
	calibration limits costs out_of_sample delivered; \
	do $(BIN)/python benchmarks/$$name.py; done
	$(BIN)/python benchmarks/robust.py --peers $(PEERS)/bin/python

clean:
	rm -rf $(VENV) $(PEERS) $(LOWEST) portopt-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(call install,$(VENV),-e .)
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(call install,$(VENV),-e ".[$*]")
	touch $@

# Each dependency is held at the floor that pyproject.toml gives it.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([^"]*\)".*/\1==\2/p' pyproject.toml > $(LOWEST)/floors.txt
	$(call install,$(LOWEST),--no-compile -e ".[test]" -c $(LOWEST)/floors.txt)
	touch $@

# skfolio brings cvxpy-base, which overwrites cvxpy's files, so the peers live apart.
$(PEERS)/.installed:
	$(PYTHON) -m venv $(PEERS)
	$(call install,$(PEERS),skfolio cvxcla PyPortfolioOpt Riskfolio-Lib cvxcovariance cvxportfolio)
	touch $@
