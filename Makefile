PYTHON ?= python3
VENV ?= .venv

BIN := $(VENV)/bin
CORE := pyproject.toml setup.py fbifast/kernel/flags.py codegen/templates/kernel.h $(wildcard fbifast/core/*.p[xy][ix] fbifast/core/*/*.pxi fbifast/core/*.h fbifast/core/*/*.h)
APT = $(if $(filter 0,$(shell id -u)),,sudo) apt-get
CROSS_TOOLS := gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm

.PHONY: demo test lint bench cortex-m4 clean

demo: $(VENV)/.plot
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

# mypy and import-linter cannot follow codegen/ to its installed place, so they check a copy laid out as the wheel is.
lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter %.pyx %.pxi,$(CORE)) fbifast/export/templates/*.pyx
	rm -rf build/typed/fbifast && mkdir -p build/typed && cp -R fbifast build/typed && cp -R codegen build/typed/fbifast
	cd build/typed && "$(abspath $(BIN))/lint-imports" --no-logo ../../pyproject.toml
	cd build/typed && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml -p fbifast

bench: $(VENV)/.test
	$(BIN)/python -m pytest bench
	$(BIN)/python -m bench.report

# Runs exported controllers on an emulated Cortex-M4F. Tools that are missing are installed from Debian's packages.
cortex-m4: $(VENV)/.test
	{ command -v qemu-system-arm && test -f "$$(arm-none-eabi-gcc -print-file-name=nano.specs)"; } >/dev/null 2>&1 || \
		{ $(APT) update && $(APT) install -y --no-install-recommends $(CROSS_TOOLS); }
	$(BIN)/python -m pytest -q bench/test_cortex_m4.py

clean:
	rm -rf build dist demo *.egg-info fbifast/core/*.so $(VENV)/.plot $(VENV)/.test

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plot: $(CORE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[plot]"
	touch $@

$(VENV)/.test: $(CORE) | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint]"
	touch $(VENV)/.plot $(VENV)/.test
