PYTHON ?= python3
BIN := .venv/bin
CORE := $(wildcard node_agent/core/*.[ch])

.PHONY: demo test lint recordings benchmarks

demo: .venv/run.stamp
	$(BIN)/bandwatch demo $(ARGS)

test: .venv/dev.stamp
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

recordings: .venv/dev.stamp
	$(BIN)/python -m tests.public_data $(ARGS)

benchmarks: .venv/dev.stamp
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml $(CORE) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[web]'
	touch $@

.venv/dev.stamp: pyproject.toml $(CORE) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/run.stamp
