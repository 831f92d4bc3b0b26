# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce-all install test test-quick lint check-results bench

reproduce-all: .venv/.installed
	$(BIN)/lifebayes reproduce --all

install: .venv/.installed

test: .venv/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

test-quick: .venv/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not slow"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rebuilds every paper from a wheel, outside the checkout, and compares with results/.
check-results: .venv/.installed
	set -e; root="$$PWD"; work="$$(mktemp -d)"; trap 'rm -rf "$$work"' EXIT; \
	$(BIN)/pip install -q --no-deps --target "$$work/site" .; \
	(cd "$$work" && PYTHONPATH="$$work/site" "$$root/$(BIN)/python" -m lifebayes reproduce --all); \
	$(BIN)/python tests/drift.py results "$$work/results"

bench: .venv/.installed-bench
	set -e; for name in suite studies named_properties optima mcmc kernel million_rows regression scale level; do \
		$(BIN)/python benchmarks/$$name.py; \
	done

.venv/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lifebayes needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --disable-pip-version-check -e .
	@touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/pip install -q --disable-pip-version-check -e '.[$*]'
	@touch $@
