# Each target sets up what it needs in .venv. Pass arguments as in: make run ARGS="--scenario drought"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test ui docs docs-serve reference lint hooks bench clean

run: $(VENV)/.has-core
	$(BIN)/gasmarket run $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

ui: $(VENV)/.has-ui
	$(BIN)/gasmarket ui $(ARGS)

# The theme otherwise prints a notice of its successor, which says nothing of this site.
docs docs-serve: export NO_MKDOCS_2_WARNING = 1

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict $(ARGS)

docs-serve: $(VENV)/.has-docs
	$(BIN)/mkdocs serve $(ARGS)

reference: $(VENV)/.has-core
	$(BIN)/python -m docs.tools.reference

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

hooks: $(VENV)/.has-lint
	$(BIN)/pre-commit install

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "gasmarket needs Python 3.11 to 3.14: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

PIP = $(BIN)/python -m pip
PACKAGE = --quiet --constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
# uv installs several times faster than pip. It does not read pip's settings, so it is told of any mirror.
FIND_UV = { PATH="$(abspath $(BIN)):$$PATH"; command -v uv >/dev/null || $(PIP) install --quiet --only-binary uv uv; }
MIRROR = $$($(PIP) config list | sed -n "s/^[^=]*\.index-url='\(.*\)'/--default-index=\1/p" | head -n 1)
# uv leaves modules to be compiled on first use. Where Python may not keep bytecode, that would be every use.
COMPILE = $(if $(PYTHONDONTWRITEBYTECODE),--compile-bytecode)

# .has-NAME marks that the extra NAME is installed.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing gasmarket ($*) in $(VENV)"
	@{ $(FIND_UV) && uv pip install --python $(BIN)/python $(MIRROR) $(COMPILE) $(PACKAGE); } \
		|| { echo "uv could not do it, so pip will. That takes a minute or two."; $(PIP) install $(PACKAGE); }
	@touch $@
