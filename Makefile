ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: run test slow lint torch browser notebook docs benchmark

run: .venv/.run
	$(BIN)/agentsim run $(SCENARIO)

test: .venv/.test
	@$(BIN)/python -m compileall -q agentsim
	$(PYTEST)

slow: .venv/.test
	$(PYTEST) -m slow

lint: .venv/.check .venv/.torch
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

torch: .venv/.torch
	$(PYTEST) -m torch

browser: .venv/.check
	$(BIN)/pytest -q -m browser

notebook: .venv/.check
	$(BIN)/pytest -q -m notebook

docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site
	@echo "Open site/index.html"

benchmark: .venv/.run
	$(BIN)/python benchmarks/run.py $(OPTIONS)

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "agentsim needs Python 3.11 or newer. Name one: make run PYTHON=python3.13")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.run: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing agentsim into .venv"
	@$(INSTALL) . && touch $@

.venv/.test: .venv/.run
	@echo "Installing the test tools"
	@$(INSTALL) '.[test]' && touch $@

.venv/.check: .venv/.test
	@echo "Installing the checkers"
	@$(INSTALL) '.[test,check]' && touch $@

.venv/.docs: .venv/.run
	@echo "Installing the site's generator"
	@$(INSTALL) '.[docs]' && touch $@

.venv/.torch: .venv/.test
	@echo "Installing PyTorch"
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt torch==2.13.0 && touch $@
