PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint schema install

demo: install
	$(BIN)/dcmstream demo

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

schema: install
	$(BIN)/python -c 'import json, dcmstream._core.messages.codec as c; print(json.dumps(c.json_schema(), indent=1))' > docs/messages.schema.json

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
