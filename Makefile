PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SOURCE := app cluster coding planner runtime

# A strict editable install links each file, so it is redone when the list of files changes.
FILE_LIST := $(shell find $(SOURCE) -type f ! -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
LINKED := build/linked-$(FILE_LIST)

.PHONY: install demo test test-hosts soak lint bench clean

install: $(LINKED)

$(VENV)/dependencies: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'setuptools>=77' wheel
	$(BIN)/pip install --quiet --no-build-isolation -e '.[dev]' --config-settings editable_mode=strict
	touch $@

$(LINKED): $(VENV)/dependencies
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --no-index -e . --config-settings editable_mode=strict
	rm -f build/linked-*
	touch $@

demo: install
	$(BIN)/skydot demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-hosts: install
	$(BIN)/pytest tests/hosts/test_hosts.py

soak: install
	$(BIN)/python tests/support/soak.py
	$(BIN)/python tests/support/soak.py --attached

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p skydot

BENCHMARKS ?= kernels accuracy throughput scale tails planner adaptive methods predictions

bench: install $(VENV)/rivals
	set -e; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py; done

$(VENV)/rivals: $(VENV)/dependencies
	$(BIN)/pip install --quiet 'dask[array,distributed]'
	touch $@

clean:
	rm -rf $(VENV) build *.egg-info
