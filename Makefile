VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := $(VENV)/Scripts
else
PYTHON ?= python3
BIN := $(VENV)/bin
endif

.PHONY: run test test-arm wheels lint validate results bench

run: $(VENV)/.has-run
	$(BIN)/ensembles run experiments/noise_sweep.toml

# The tests fill every core, so threads of the linear algebra library would only spin.
test: export OPENBLAS_NUM_THREADS = 1
test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

test-arm: $(VENV)/.has-run
	$(BIN)/python -m tests.emulated_arm

wheels: $(VENV)/.has-dev
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python -m tests.wheels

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
	$(BIN)/python -m benchmarks.with_avx2 against_peers --loops-only
	$(BIN)/python -m benchmarks.with_avx2 accuracy
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.catastrophes
	$(BIN)/python -m benchmarks.exact_events
	$(BIN)/python -m benchmarks.cold_start
	$(BIN)/python -m benchmarks.overheads
	$(BIN)/python -m benchmarks.kernel_floor
	$(BIN)/python -m benchmarks.with_avx2 kernel_floor
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.large_cluster
	$(BIN)/python -m benchmarks.reaction_diffusion

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable .
	echo installed > $@

$(VENV)/.has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) --editable '.[$*]'
	echo installed > $@
