# Each target sets up what it needs in $(VENV). For the other PyMC generation:
#   make test PYTHON=python3.13 VENV=.venv-next
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test test-full soak lint docs notebooks bench

demo: $(VENV)/has-pymc
	$(BIN)/python notebooks/demo.py

quick: $(VENV)/has-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m "not slow and not full" tests/core

test: $(VENV)/has-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m "not full"

# `make test-full ONLY="-m full"` runs just what `make test` leaves out.
test-full: $(VENV)/has-dev
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup $(ONLY)

# `make soak MINUTES=30` asks fresh generated questions. Most of their time goes on compiling.
MINUTES ?= 10
soak: $(VENV)/has-dev
	PYTHONPATH=tests JAX_COMPILATION_CACHE_DIR=build/jax JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0 \
		$(BIN)/python -m generated.soak --minutes $(MINUTES) $(OPTIONS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/has-docs
	rm -rf build/docs docs/generated docs/notebooks
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

# `make notebooks SAVE=--save` also stores the new outputs.
notebooks: $(VENV)/has-dev
	$(BIN)/python .ci/run_notebooks.py $(SAVE)

# `make bench TOPICS="loop pymc"` runs some of them.
bench: $(VENV)/has-bench
	$(BIN)/python tests/benchmarks/run.py $(TOPICS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
