PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: bench demo site test lint

demo: $(READY)
	$(BIN)/python examples/demo.py

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

# Hours. GCG needs a Python of its own: see docs/benchmarks.md.
bench: $(READY)
	-$(BIN)/python benchmarks/suite.py --gcg-python="$(GCG_PYTHON)" $(BENCH)
	-for kind in lp milp qp; do $(BIN)/python benchmarks/files.py --kind $$kind; done

site: $(READY)
	$(BIN)/python -m mkdocs build

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
