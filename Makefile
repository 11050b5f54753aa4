# Every target sets up what it needs in .venv, at the versions in requirements.lock.

PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
UV_VERSION := 0.13.15
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python
LOCKED := $(INSTALL) --constraints requirements.lock
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# Few enough for CI, and between them they use every dependency.
LOWEST_TESTS ?= tests/config tests/inputs/formats tests/inputs/covariates/test_holidays.py tests/batch/test_progress.py \
	tests/batch/checks tests/inputs/databases/test_lakehouse.py \
	tests/store/database/test_loading.py::test_every_table_holds_what_the_parquet_does \
	tests/batch/workers/test_cluster.py::test_a_local_cluster_catches_a_hang \
	tests/views/test_plot.py::test_the_plot_shows_the_tables_own_numbers \
	tests/test_api.py::test_one_array_is_one_series_and_starts_no_worker

# Container images often set this, and then each of the many workers compiles every library that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example test lint docs picture data lock test-lowest

example: $(VENV)/.runtime  ## Run the example job
	$(BIN)/knotwise run configs/example.toml

test: $(VENV)/.dev  ## Run the tests
	$(BIN)/python $(PYTEST)

lint: $(VENV)/.dev  ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.runtime  ## Rewrite docs/config.md and docs/tables.md from the code
	$(BIN)/python docs/generate.py

picture: example $(VENV)/.dev  ## Redraw the manual's pictures; needs Chromium on the PATH
	$(BIN)/knotwise run configs/totals.toml
	$(BIN)/python docs/screenshot.py outputs/totals/latest/report.html docs/report.png
	$(BIN)/knotwise plot configs/example.toml construction --out docs/example.png
	$(BIN)/knotwise impact configs/impact.toml
	cp outputs/fertility/impact/plots/*.png docs/impact.png

data: $(VENV)/.runtime  ## Rebuild the example panels
	$(LOCKED) --group data
	$(BIN)/python data/make_panels.py

lock: $(BIN)/uv  ## Lock what pyproject.toml asks for; add UPGRADE=--upgrade for the newest versions
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --group dev --group data $(UPGRADE) \
		--universal --python-version 3.11 --no-header --no-annotate --output-file requirements.lock

test-lowest: $(BIN)/uv  ## Run LOWEST_TESTS at the lower bounds that pyproject.toml declares; LOWEST_TESTS=tests for all
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[dask,lakehouse,s3,sql]' --group dev
	$(VENV)-lowest/bin/python $(PYTEST) $(LOWEST_TESTS)

$(BIN)/uv:
	$(if $(PYTHON),,$(error knotwise needs Python 3.11 or later. Name one with make PYTHON=/path/to/python))
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)

$(VENV)/.runtime: pyproject.toml requirements.lock | $(BIN)/uv
	$(LOCKED) --compile-bytecode --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(LOCKED) --editable '.[dask,lakehouse,s3,sql]' --group dev
	@touch $@
