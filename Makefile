PYTHON ?= python3
BIN := .venv/bin
UV_PIP := VIRTUAL_ENV=.venv/lowest $(BIN)/uv pip

.PHONY: demo test test-all compiled test-lowest test-tools lint faults bench docs site picture

demo: .venv/.runtime
	$(BIN)/streamci demo

test: compiled
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not long' $(ARGS)

test-all: compiled
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

# The tests start hundreds of processes, each of which might else compile the source again.
compiled: .venv/.dev
	$(BIN)/python -m compileall -q streamci daemon cli

# The same tests, with each direct dependency at the lowest version that pyproject.toml allows.
test-lowest: compiled
	$(BIN)/uv venv -q --allow-existing --python $(BIN)/python .venv/lowest
	$(UV_PIP) compile --resolution lowest-direct --no-deps --extra frame --extra parquet --extra plot --extra xlsx \
		--no-header --no-annotate pyproject.toml > .venv/lowest.txt
	$(UV_PIP) install -q --compile-bytecode --constraint .venv/lowest.txt --editable '.[test]'
	.venv/lowest/bin/pytest -q -n 2 --dist worksteal $(ARGS)

# PyMC, OpenMM, Locust, arviz and Dask hold other packages back, so they get an environment of their own.
test-tools: compiled
	$(BIN)/uv venv -q --allow-existing --python $(BIN)/python .venv/tools
	VIRTUAL_ENV=.venv/tools $(BIN)/uv pip install -q --compile-bytecode --editable '.[tools]'
	.venv/tools/bin/pytest -q tests/integrations/tools $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

docs: .venv/.dev
	$(BIN)/python -m tests.support.reference

# The manual, in site/. A broken link or anchor fails the build.
site: .venv/.site
	$(BIN)/zensical build --clean --strict

picture: .venv/.dev
	$(BIN)/python -m tests.support.picture

faults: .venv/.dev
	$(BIN)/python -m benchmarks.reliability.faults $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
