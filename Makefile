PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-install lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/fmdp-compile episode --emit rddl

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto -m slow

test-install: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto -m install tests/test_install.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -q -E -W --keep-going docs site

benchmark: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/run.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev,storm,symbolic,dask]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[docs]'
	touch $@ $(VENV)/.installed
