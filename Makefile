PYTHON ?= python3
BIN := .venv/bin
INSTALL = test -x $(BIN)/python || $(PYTHON) -m venv .venv; $(BIN)/python -m pip install

.PHONY: run test lint

run: .venv/run.installed
	$(BIN)/certpri app --demo --open $(ARGS)

test: .venv/dev.installed
	$(BIN)/python -m compileall -q certpri_core app  # the tests start many processes
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder -ra $(ARGS)

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

.venv/run.installed: pyproject.toml
	$(INSTALL) -e '.[onnx]'
	touch $@

.venv/dev.installed: pyproject.toml
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/run.installed
