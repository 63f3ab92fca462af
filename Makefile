# Each target makes the virtual environment first. It holds ROS 2 as wheels, so no ROS is needed.
# ROS 2 has no wheels yet for a Python later than that of .python-version.
PYTHON ?= $(shell for name in python$$(cat .python-version) python3; do \
	$$name -c '' 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
# Most of what is installed is never imported. Python compiles the rest when it first is, and must
# be free to keep that, since the tests start many processes.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(BIN)/python -m pip install --disable-pip-version-check --no-compile

# The wheels must not meet the libraries of a sourced ROS installation.
ifdef AMENT_PREFIX_PATH
unexport AMENT_PREFIX_PATH COLCON_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif

.PHONY: demo test test-all lint mutants bench

demo: $(VENV)/.demo
	$(BIN)/mr-vmpc demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-all: $(VENV)/.test
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

mutants: $(VENV)/.test
	$(BIN)/python test/mutants.py

bench: $(VENV)/.demo
	PATH="$(abspath $(BIN)):$$PATH" bash benchmarks/run_peers.sh

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 15) or sys.exit(sys.argv[1])' \
		"ROS 2 has no wheels for this Python. Install $$(cat .python-version), or name it: make PYTHON=..."
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: setup.py package.xml | $(BIN)/python
	$(PIP) -e ".[ros]"
	touch $@

$(VENV)/.test: setup.py package.xml | $(BIN)/python
	$(PIP) -e ".[ros,test,lint]"
	touch $@ $(VENV)/.demo
