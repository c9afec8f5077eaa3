PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo month quick test newest lint docs bench

demo: .venv/installed
	$(BIN)/batchline plan batchline/data_contracts/examples/paper-2 --db out/demo.duckdb --out out/demo

MONTH := batchline/data_contracts/examples/cycle-month
month: .venv/installed
	$(BIN)/batchline simulate $(MONTH) --days 28 --horizon-hours 336 \
		--tries 15000 --against $(MONTH)/cycle/operations.csv --out out/month

quick: .venv/installed
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test: .venv/installed .venv/duckdb-1
	$(BIN)/pytest -n 2 --dist loadgroup

# The quick tests, with the newest versions that pyproject.toml allows in place of the pinned ones.
newest:
	$(PYTHON) -m venv .venv/newest
	.venv/newest/bin/pip install --quiet --upgrade --upgrade-strategy eager --editable ".[dev]"
	.venv/newest/bin/pytest -n 2 --dist loadgroup -m "not slow"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed
	$(BIN)/python -m tests.reference

bench: .venv/installed
	$(BIN)/python -m tests.benchmarks $(ONLY)

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

# An old client, for the test that it can still read the store.
.venv/duckdb-1: | .venv/installed
	$(BIN)/pip install --quiet --no-deps --target $@ duckdb==1.4.1
