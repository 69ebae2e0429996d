PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Without cached bytecode, each process that a test starts compiles numpy and scipy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint

install: $(VENV)/.installed

demo: install
	$(BIN)/wepex demo

test: $(VENV)/.test $(if $(shell command -v npm),tests/js/node_modules)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

tests/js/node_modules: tests/js/package.json
	cd tests/js && npm install --silent --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
