# Every target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest --numprocesses auto

.PHONY: demo test test-slow lint docs table notebooks benchmark

demo: $(VENV)/installed
	$(BIN)/jaxcensor demo

test: $(VENV)/installed-dev
	$(PYTEST) --dist loadfile -m "not slow"

test-slow: $(VENV)/installed-dev
	$(PYTEST) --dist worksteal -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict --quiet

table: $(VENV)/installed
	$(BIN)/python docs/what_works.py

notebooks: $(VENV)/installed-dev
	JAXCENSOR_NO_PROGRESS=1 $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/installed
