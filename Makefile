PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist worksteal
NEWEST ?= $(shell $(PYTHON) deploy/versions.py newest)

.PHONY: demo test lint format docs benchmarks closed-loop clean
.PHONY: test-lowest test-newest check-install check-compose check-systemd

demo: $(INSTALLED)-base
	$(BIN)/wattmesh run

# Compiled first: where Python may not write bytecode, every process in a test would compile anew.
test: $(INSTALLED)-dev
	$(BIN)/python -m compileall -q agents coordinator protocol wattmesh
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

format: $(INSTALLED)-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

docs: $(INSTALLED)-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo Open build/docs/index.html

benchmarks: $(INSTALLED)-benchmarks
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.savings

# Outside CI: these download much, and the last two start a whole system.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) deploy/versions.py lowest >build/lowest/pins.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/pins.txt --editable '.[test]'
	OMP_NUM_THREADS=1 build/lowest/bin/python $(PYTEST)

test-newest:
	$(NEWEST) -m venv --clear build/newest
	build/newest/bin/python --version
	build/newest/bin/pip install --quiet --editable '.[test]'
	OMP_NUM_THREADS=1 build/newest/bin/python $(PYTEST)

closed-loop: $(INSTALLED)-closed-loop
	deploy/install-programs.sh munged=munge slurmctld=slurmctld slurmd=slurmd sbatch=slurm-client
	$(BIN)/python -m examples.closed_loop $(if $(SPEED),--speed $(SPEED))

check-install: $(INSTALLED)-dev
	PYTHON=$(PYTHON) deploy/check-install.sh

check-compose check-systemd:
	PYTHON=$(PYTHON) deploy/$@.sh

clean:
	rm -rf .venv build *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "wattmesh needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(INSTALLED)-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(INSTALLED)-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(INSTALLED)-base
