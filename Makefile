PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test docs lint install-check

demo: $(VENV)/.installed
	$(BIN)/pyomo-sched solve examples/jobs.csv --objective weighted-tardiness --machines 2 --plot demo.png --output demo.html

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n 2 --dist worksteal

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build -q --fresh-env --fail-on-warning --keep-going docs build/site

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
