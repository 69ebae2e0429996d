PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
NODE_MODULES := $(if $(shell command -v npm),tests/js/node_modules)

# Without cached bytecode, each process that a test starts compiles numpy and scipy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install tools demo test lint

install: $(VENV)/.installed

# All that `test` and `lint` need, in one run of pip.
tools: $(VENV)/.tools $(NODE_MODULES)

demo: install
	$(BIN)/wepex demo

# The workers fill the cores, so OpenBLAS's threads would only spin. Its own name for this setting
# would also make the servers within the tests fork.
test: $(VENV)/.test $(NODE_MODULES)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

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
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@ $(VENV)/.installed

$(VENV)/.tools: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[test,lint]"
	touch $@ $(VENV)/.installed $(VENV)/.test $(VENV)/.lint
