PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: test lint packages bench bench-slow bench-quick

test: $(READY)
	$(BIN)/python -m pytest -q

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

packages: $(READY)
	$(BIN)/python .ci/check_packages.py wheel

# asv exits with 2 when a benchmark fails, as one that misses 1e-9 should. The report shows which.
bench: $(READY)
	$(BIN)/asv machine --yes
	$(BIN)/asv run --show-stderr 'HEAD^!' || [ $$? -eq 2 ]
	$(BIN)/asv publish
	@echo "The report is in .asv/html. To open it: $(BIN)/asv preview --browser"
	@$(BIN)/python -m benchmarks.headline

bench-slow:
	PR_NUMBA_TIER=slow $(MAKE) bench

# Checks that the suite runs, on the working tree. It saves nothing.
bench-quick: $(READY)
	$(BIN)/asv machine --yes
	PR_NUMBA_TIER=quick $(BIN)/asv run --python=same --quick --show-stderr

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; name it as in: make test PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[plot,dask,peers,bench,test,lint]'
	touch $@
