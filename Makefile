PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SOURCE := app base cluster coding formats missions planner runtime

# A strict editable install links each file, so it is redone when the list of files changes.
FILE_LIST := $(shell find $(SOURCE) -type f ! -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
LINKED := build/linked-$(FILE_LIST)

.PHONY: install install-lowest demo test test-long test-lowest test-hosts test-served test-links soak lint docs bench clean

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
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'not long'

test-long: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m long

# Every dependency at its lower bound. For another Ray: make test-lowest RAY=2.58
LOWEST := build/lowest$(RAY)

$(LOWEST)/dependencies: pyproject.toml
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	sed -nE 's/^    "([a-z-]+)>=([0-9.]+).*/\1==\2/p' $< $(if $(RAY),| sed 's/^ray==.*/ray==$(RAY).*/') > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet 'setuptools>=77' wheel
	$(LOWEST)/bin/pip install --quiet --no-build-isolation -c $(LOWEST)/bounds.txt '.[test]'
	touch $@

install-lowest: $(LOWEST)/dependencies
	rm -rf build/lib
	$(LOWEST)/bin/pip install --quiet --no-build-isolation --no-deps --no-index --force-reinstall .

test-lowest: install-lowest
	$(LOWEST)/bin/pytest --numprocesses 2 --dist loadfile -m 'not long'
	$(LOWEST)/bin/pytest --numprocesses 2 -m long tests/cluster

test-hosts: install
	$(BIN)/pytest tests/hosts/test_hosts.py

test-served: install
	$(BIN)/pytest tests/hosts/test_served_hosts.py

test-links: install
	$(BIN)/pytest tests/hosts/test_links.py

soak: install
	$(BIN)/python tests/support/soak.py
	$(BIN)/python tests/support/soak.py --attached

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy -p skydot

docs: install
	$(BIN)/python docs/make_reference.py
	PATH=$(abspath $(BIN)):$$PATH $(BIN)/python docs/run_notebook.py

BENCHMARKS ?= slow_servers worlds spare_work estimates slow_link streams kept sparse_products out_of_core kernels accuracy throughput scale schemes reading planner adaptive upload_once random_scenarios random_routes closed_loop replanning predictions

bench: install $(VENV)/rivals
	set -e; for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py; done

$(VENV)/rivals: $(VENV)/dependencies
	$(BIN)/pip install --quiet 'dask[array,distributed]' cubed
	touch $@

clean:
	rm -rf $(VENV) build *.egg-info
