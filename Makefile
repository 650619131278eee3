# Each target does its own set-up, in the virtual environment $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo examples docs test test-all lint clean

# The commands of the README's first screen.
demo: $(VENV)/.installed
	$(BIN)/certify check planar --accuracy 0.01
	$(BIN)/certify solve planar --accuracy 0.01 --out reports/planar.json
	$(BIN)/certify prune four_state_iterates --tolerance 0.01
	$(BIN)/certify report reports/planar.json
	@echo 'Open reports/planar.html'

# The two example reports, with gaps that keep their certificates small, and the README's picture, which needs Chromium.
examples: $(VENV)/.installed
	$(BIN)/certify report planar --accuracy 0.01 --gap 0.01 --out reports/example-theorems.html
	$(BIN)/certify report two_masses --gain --gap 0.25 --out reports/example.html
	$(BIN)/python docs/site/picture.py

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build
	@echo 'Open build/site/index.html'

# The tests run one process a core, so the linear algebra gets one thread in each.
# `make test` leaves out those marked slow, which keeps CI under ten minutes.
test: SELECTION = -m "not slow"
test test-all: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(SELECTION)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf build dist .hypothesis .*_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'Python 3.11 or later is needed. Name one, as in: make PYTHON=python3.12'; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable '.[$*]'
	@touch $@
