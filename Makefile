PYTHON ?= python3
VENV ?= .venv
SITE ?= out/site
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
GPU_COMPILER := $(abspath $(VENV))/gpu-compiler
WITH_GPU_COMPILER := PYTHONPATH=$(GPU_COMPILER) JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1

.PHONY: demo test test-thorough test-all test-gpu launches lowest lint hooks docs bench

demo: $(VENV)/.installed
	$(BIN)/jfrail demo --out out/demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4

test-thorough: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --thorough -m thorough

test-all: $(VENV)/.installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --thorough

test-gpu: $(GPU_COMPILER)/.installed
	$(WITH_GPU_COMPILER) $(BIN)/pytest tests/gpu

launches: $(GPU_COMPILER)/.installed
	$(WITH_GPU_COMPILER) $(BIN)/python -m experiments.gpu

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

hooks: $(VENV)/.installed-lint
	$(BIN)/pre-commit install

docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --site-dir $(SITE)

bench: $(VENV)/.installed-bench
	$(if $(DATA),,$(error Name the data's folder: make bench DATA=path))
	$(BIN)/python experiments/benchmarks/run.py $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# In a folder of its own, because JAX would load the plugin in every process of the environment.
$(GPU_COMPILER)/.installed: $(VENV)/.installed-test
	rm -rf $(GPU_COMPILER)
	$(BIN)/python -m pip install --quiet --no-deps --target $(GPU_COMPILER) $$($(BIN)/python -m experiments.gpu.packages)
	touch $@

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
