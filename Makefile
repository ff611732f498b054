# `make demo` and `make test` set up everything that they need in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# Without --no-compile, pip spends a minute on the bytecode of modules that are never imported.
# Python must then be allowed to keep the bytecode of the others, or each process compiles torch again.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip install --quiet --no-compile
INSTALL := $(PIP) --constraint $(VENV)/pins.txt
export PATH := $(BIN):$(PATH)
# The packages install, and mypy runs, while the core compiles.
MAKEFLAGS += --jobs=2

SOURCES := pyproject.toml CMakeLists.txt $(shell find cmake cpp python -type f -not -name '*.pyc')
NATIVE := $(shell find cpp examples tests -name '*.[ch]pp' -o -name '*.[ch]')

.PHONY: demo install test lint lint-python lint-native docs format clean

demo: $(VENV)/package.stamp $(VENV)/demo.stamp
	$(BIN)/hamadapt demo --out out/demo

install: $(VENV)/package.stamp

test: lint docs
	MAKEFLAGS= $(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder

lint: lint-python lint-native

lint-python: $(VENV)/checks.stamp
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

lint-native: $(VENV)/package.stamp $(VENV)/checks.stamp
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(BIN)/python .ci/analyze.py

docs: $(VENV)/checks.stamp
	$(BIN)/mkdocs build --strict

format: $(VENV)/checks.stamp
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(NATIVE)

clean:
	rm -rf $(VENV) build out site

# Several pinned versions need Python 3.11, so on 3.10 only the build's tools and torch stay pinned.
$(VENV)/tools.stamp: constraints.txt
	$(PYTHON) -m venv $(VENV)
	if $(BIN)/python -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then cat $<; \
		else grep -E '^(torch|pybind11|cmeel-eigen|scikit_build_core)==' $<; fi > $(VENV)/pins.txt
	$(INSTALL) scikit-build-core pybind11 cmeel-eigen cmake ninja tomli
	touch $@

# The tests run against the installed wheel. build/cmake is kept, so that only what changed is compiled.
$(VENV)/package.stamp: $(VENV)/tools.stamp $(SOURCES)
	rm -rf build/wheel
	MAKEFLAGS= $(BIN)/python -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir build/wheel \
		--config-settings build-dir=build/cmake .
	$(PIP) --no-deps --force-reinstall build/wheel/*.whl
	touch $@

$(VENV)/demo.stamp: $(VENV)/tools.stamp pyproject.toml
	$(BIN)/python .ci/requirements.py train mavlink > $(VENV)/demo.txt
	$(INSTALL) --requirement $(VENV)/demo.txt
	touch $@

$(VENV)/checks.stamp: $(VENV)/demo.stamp tests/stand-ins.txt
	$(BIN)/python .ci/requirements.py logs pybullet rotorpy docs checks > $(VENV)/checks.txt
	$(INSTALL) --requirement $(VENV)/checks.txt
	$(PIP) --no-deps --require-hashes --requirement tests/stand-ins.txt
	touch $@
