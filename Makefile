PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-thorough test-all lowest lint bench

demo: $(VENV)/.installed
	$(BIN)/jfrail demo --out out/demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4

test-thorough: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --thorough -m thorough

test-all: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --thorough

# The oldest release of each direct dependency that pyproject.toml allows, in an environment of its own.
lowest: $(VENV)/.installed-lowest
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: -r pyproject.toml
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-deps --editable .
	$(LOWEST)/bin/jfrail demo --out $(LOWEST)/demo
	$(LOWEST)/bin/jfrail sweep configs/sweep_caswell_figure_5.toml --out $(LOWEST)/sweep.zarr

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	$(if $(DATA),,$(error Name the data's folder: make bench DATA=path))
	$(BIN)/python experiments/benchmarks/run.py $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
