PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test lint validate results bench

run: $(VENV)/.has-run
	$(BIN)/ensembles run experiments/noise_sweep.toml

# The tests fill every core, so threads of the linear algebra library would only spin.
test: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.has-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8 -m slow
	$(BIN)/python -m validation.persistence
	$(BIN)/python -m validation.stability
	$(BIN)/python -m validation.advice
	$(BIN)/python -m validation.chosen_steps
	$(BIN)/python -m validation.rare

results: $(VENV)/.has-run
	$(BIN)/python -m experiments.pages

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.against_peers
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.catastrophes
	$(BIN)/python -m benchmarks.exact_events
	$(BIN)/python -m benchmarks.cold_start
	$(BIN)/python -m benchmarks.overheads
	$(BIN)/python -m benchmarks.kernel_floor
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.task_rate
	$(BIN)/python -m benchmarks.reaction_diffusion

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	touch $@
