PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint bench

demo: $(VENV)/.installed
	$(BIN)/jfrail demo --out out/demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4

test-all: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --thorough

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
