PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint faults bench docs

demo: .venv/.runtime
	$(BIN)/streamci demo

test: .venv/.dev
	$(BIN)/pytest -q -n 2 $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

docs: .venv/.dev
	$(BIN)/python -m tests.support.reference

faults: .venv/.dev
	$(BIN)/python -m benchmarks.faults $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
