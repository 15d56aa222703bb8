PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := cli deployments estimators feeds flows reports schemas store tasks

.PHONY: demo test lint docs namespace

demo: $(VENV)/installed
	$(BIN)/nightdesk demo build/demo

test: lint
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/installed-test namespace
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/namespace $(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/python docs/generate.py

# mypy, import-linter and editors cannot follow setuptools' package-dir, so they get the same layout as symlinks.
namespace:
	@mkdir -p build/namespace/nightdesk
	@for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/namespace/nightdesk/$$folder; done

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e .
	@touch $@

$(VENV)/installed-test: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e ".[test]"
	@touch $@ $(VENV)/installed
