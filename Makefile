# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: test demo bench sanitize lint clean

test: $(VENV)/.package $(VENV)/.test
	python -m pytest -n auto --dist worksteal

demo: $(VENV)/.package $(VENV)/.demo
	python demo/experiment.py

bench: $(VENV)/.package $(VENV)/.bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE python benchmarks/run.py $(ROWS)

sanitize: $(VENV)/.build $(VENV)/.test
	.ci/sanitize

lint: $(VENV)/.package $(VENV)/.lint
	ruff check .
	ruff format --check .
	cython-lint $$(find src $(wildcard examples) -name '*.pyx' -o -name '*.pxd')
	mypy

clean:
	rm -rf $(VENV) build dist

$(VENV)/.pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

# An editable install, which recompiles what has changed when it is imported.
$(VENV)/.package: $(VENV)/.build
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable . $(SETUP)
	touch $@

# A dependency group of pyproject.toml.
$(addprefix $(VENV)/.,build test demo bench lint dist): $(VENV)/.%: $(VENV)/.pip pyproject.toml
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
