# `make demo` and `make test` set up everything that they need in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
WHEEL = $$(ls build/wheel/*.whl)
export PATH := $(BIN):$(PATH)

SOURCES := pyproject.toml CMakeLists.txt $(shell find cmake cpp python -type f -not -name '*.pyc')
NATIVE := $(shell find cpp examples tests -name '*.[ch]pp' -o -name '*.[ch]')

.PHONY: demo test lint format clean

demo: $(VENV)/train.stamp
	$(BIN)/hamadapt demo --out out/demo

test: lint
	$(BIN)/pytest --numprocesses auto --dist loadfile

lint: $(VENV)/checks.stamp
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(BIN)/python .ci/analyze.py

format: $(VENV)/checks.stamp
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(NATIVE)

clean:
	rm -rf $(VENV) build out

$(VENV)/tools.stamp: constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) scikit-build-core pybind11 cmeel-eigen cmake ninja
	touch $@

# The tests run against the installed wheel. build/cmake is kept, so that only what changed is compiled.
$(VENV)/package.stamp: $(VENV)/tools.stamp $(SOURCES)
	rm -rf build/wheel
	$(BIN)/python -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir build/wheel \
		--config-settings build-dir=build/cmake .
	$(INSTALL) --no-deps --force-reinstall $(WHEEL)
	touch $@

$(VENV)/train.stamp: $(VENV)/package.stamp
	$(INSTALL) "$(WHEEL)[train]"
	touch $@

$(VENV)/checks.stamp: $(VENV)/train.stamp tests/stand-ins.txt
	$(INSTALL) "$(WHEEL)[logs,mavlink,pybullet,rotorpy,checks]"
	$(BIN)/python -m pip install --quiet --no-deps --require-hashes --requirement tests/stand-ins.txt
	touch $@
