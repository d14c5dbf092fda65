PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint format benchmarks clean check-install check-compose check-systemd

demo: $(INSTALLED)-base
	$(BIN)/wattmesh run

test: $(INSTALLED)-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

format: $(INSTALLED)-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

benchmarks: $(INSTALLED)-benchmarks
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.savings

# Outside CI: these download much, and the last two start a whole system.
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
