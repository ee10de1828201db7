PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

LOWEST := $(VENV)-lowest
RUNS ?= $(VENV)/bench.json
PEERS = --gcg-python="$(GCG_PYTHON)" --hipo-python="$(HIPO_PYTHON)"

.PHONY: bench demo frameworks site test test-lowest lint

demo: $(READY)
	$(BIN)/python examples/demo.py

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

# The quick tests, on the oldest releases that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/python -m pytest -q \
		tests/plugin tests/formats/test_lp.py tests/cli/test_ampl.py \
		tests/backends/test_conformance.py tests/backends/test_interior.py

# A fresh environment for each framework, so it takes a while. Some need Python 3.12: pass PYTHON=python3.12.
frameworks:
	$(PYTHON) frameworks/run.py $(FRAMEWORKS)

# Hours, and it fails at the end if a target is missed. GCG and HiPO need Pythons of their own: see docs/benchmarks.md.
bench: $(READY)
	$(BIN)/python benchmarks/corpus.py --write --resume $(RUNS) $(PEERS); corpus=$$?; \
	$(BIN)/python benchmarks/summary.py; means=$$?; \
	$(BIN)/python benchmarks/suite.py --resume $(RUNS) $(PEERS) $(BENCH); races=$$?; \
	$(BIN)/python benchmarks/files.py --resume $(RUNS) && exit $$((corpus + means + races))

site: $(READY)
	$(BIN)/python -m mkdocs build

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["dependencies"], sep="\n")' \
		| sed 's/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/floors.txt --editable . pytest
	touch $@
