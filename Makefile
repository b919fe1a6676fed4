PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-timed test-untimed test-lowest lint docs schema install

demo: .venv/product
	$(BIN)/dcmstream demo

test: install
	$(BIN)/python -c 'import dcmstream, dcmstream._stream.cache as c; c.ensure_compiled(dcmstream.Config())'
	$(MAKE) --jobs 2 --keep-going --output-sync --no-print-directory test-timed test-untimed

# Tests of processes, sockets and pages mostly wait. The others run meanwhile, and give way to them.
TIMED := tests/services tests/dashboard tests/evoked/test_streaming.py tests/python/test_notebook.py \
	tests/sources/test_recording.py tests/sources/test_round_trips.py
test-timed:
	$(BIN)/python -m pytest -q -n 2 --dist loadfile $(TIMED)
test-untimed:
	nice -n 19 $(BIN)/python -m pytest -q -n 2 --dist loadfile $(addprefix --ignore=,$(TIMED))

# The tests on the oldest release that pyproject.toml allows of each library that it bounds.
# WRAP is a command to run them under, such as one that leaves only the loopback interface.
LOWEST ?= build/lowest
TESTS ?= -n 2 --dist loadfile
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/lowest.txt --editable '.[test]'
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(WRAP) $(LOWEST)/bin/python -m pytest -W ignore::DeprecationWarning $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: install
	$(BIN)/mkdocs build --strict

schema: install
	$(BIN)/python -c 'import json, dcmstream._registry.codec as c; print(json.dumps(c.json_schema(), indent=1))' > docs/messages.schema.json

install: .venv/installed

# The product alone, which is all that the demo needs.
.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/product
