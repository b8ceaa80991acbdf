PYTHON ?= python3
BIN := .venv/bin
UV_PIP := VIRTUAL_ENV=.venv/lowest $(BIN)/uv pip

.PHONY: demo test test-lowest lint faults bench docs

demo: .venv/.runtime
	$(BIN)/streamci demo

test: .venv/.dev
	$(BIN)/pytest -q -n 2 $(ARGS)

# The same tests, with each direct dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv/.dev
	$(BIN)/uv venv -q --allow-existing --python $(BIN)/python .venv/lowest
	$(UV_PIP) compile --resolution lowest-direct --no-deps --extra parquet --extra plot --extra xlsx \
		--no-header --no-annotate pyproject.toml > .venv/lowest.txt
	$(UV_PIP) install -q --compile-bytecode --constraint .venv/lowest.txt --editable '.[test]'
	.venv/lowest/bin/pytest -q -n 2 $(ARGS)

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
