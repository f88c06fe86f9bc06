# `make run` and `make test` set up .venv by themselves.
PYTHON ?= python3
SOURCE ?=
OUT ?= $(if $(SOURCE),archive.zarr,demo/simulated.zarr)
BIN := .venv/bin

.PHONY: run test lint
export SOURCE OUT

run: .venv/installed
ifeq ($(SOURCE),)
	@$(BIN)/ecgflow simulate demo/simulated
	@$(BIN)/ecgflow run demo/simulated --out "$$OUT"
else
	@$(BIN)/ecgflow run "$$SOURCE" --out "$$OUT"
endif

test: lint
	$(BIN)/ecgflow compile
	$(BIN)/pytest -q -rs -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ecgflow needs Python 3.11 or later: make PYTHON=python3.13 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	@touch $@

.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e '.[test]'
	@# The tests of training need torch, whose ordinary Linux build takes gigabytes.
	@$(BIN)/pip install -q -c constraints.txt 'torch==2.13.0+cpu' 2>/dev/null || \
		echo "pip offers no CPU build of torch, so the tests of training are skipped"
	@touch $@ .venv/installed
