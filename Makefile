# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

.PHONY: test demo bench arm sanitize lint docs dist check-dist clean

test: $(VENV)/.package $(VENV)/.test
	python -m pytest -n auto --dist worksteal

demo: $(VENV)/.package $(VENV)/.demo
	python demo/experiment.py

bench: $(VENV)/.package $(VENV)/.bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE python benchmarks/run.py $(ROWS)

arm: $(VENV)/.package $(VENV)/.test
	python tests/arm/run.py

sanitize: $(VENV)/.build $(VENV)/.test
	.ci/sanitize

lint: $(VENV)/.package $(VENV)/.lint
	ruff check .
	ruff format --check .
	cython-lint $$(find src $(wildcard examples) -name '*.pyx' -o -name '*.px[di]')
	mypy

# The manual and the API reference, as HTML. It starts afresh, so that no warning is skipped.
docs: $(VENV)/.package $(VENV)/.docs
	rm -rf build/docs build/docs-work
	python docs/site/pages.py build/docs-work/pages
	python -m sphinx -W --keep-going -q -c docs/site -d build/docs-work/trees build/docs-work/pages build/docs

# The sdist, which holds what is committed, and from it the wheel.
dist: $(VENV)/.dist
	@git diff --quiet HEAD || echo 'warning: uncommitted changes are left out' >&2
	rm -rf dist
	python -m build $(SETUP)

# The wheel that `make dist` left, in a clean environment.
check-dist: $(VENV)/.dist
	python .ci/check_install.py dist/*.whl

clean:
	rm -rf $(VENV) build dist

$(VENV)/.pip:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

ifdef WHEEL
# With WHEEL=path, and a VENV of its own, the targets use that wheel and compile nothing.
$(VENV)/.package: $(WHEEL) $(VENV)/.pip
	$(BIN)/python -m pip install --quiet $(WHEEL)
	$(BIN)/python -m pip install --quiet --force-reinstall --no-deps $(WHEEL)
	touch $@
else
# An editable install, which recompiles what has changed when it is imported.
$(VENV)/.package: $(VENV)/.build
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable . $(SETUP)
	touch $@
endif

# A dependency group of pyproject.toml.
$(addprefix $(VENV)/.,build test demo bench lint docs dist): $(VENV)/.%: $(VENV)/.pip pyproject.toml
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	touch $@
