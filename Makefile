# Each target sets up what it needs. For another Python: make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint examples docs

demo: $(VENV)/has-jaxlevy
	$(BIN)/jaxlevy demo --out out/demo --overwrite

test: $(VENV)/has-tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -q

test-slow: $(VENV)/has-tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -q -m slow

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

examples: $(VENV)/has-tools
	$(BIN)/pytest -n auto --maxprocesses 4 -q -m examples

docs: $(VENV)/has-docs
	$(BIN)/python notebooks/run.py --keep build/notebooks
	$(BIN)/python -m mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-jaxlevy: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/has-tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	touch $@

$(VENV)/has-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs,notebooks]"
	touch $@
