PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = $(shell grep -rl '_compile import' pyomo_sched --include='*.py')

.PHONY: demo test lint install-check

demo: $(VENV)/.installed $(VENV)/.kernels
	$(BIN)/pyomo-sched solve examples/jobs.csv --objective weighted-tardiness --machines 2 --plot demo.png --output demo.html

test: $(VENV)/.installed-dev $(VENV)/.kernels
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check:
	$(PYTHON) tests/install_check.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[dev,glpk,gurobi,scip,dask,cpsat]'
	touch $@ $(VENV)/.installed

# Numba sees a change to a kernel's own file, but not to a kernel that it calls in another.
$(VENV)/.kernels: $(KERNELS) | $(BIN)/python
	find pyomo_sched -name '*.nb[ci]' -delete
	touch $@
