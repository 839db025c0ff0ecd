PYTHON ?= python3
BIN := .venv/bin
# uv is several times quicker than pip, but only pip comes with Python.
INSTALL := $(if $(shell command -v uv),uv pip install --quiet --compile-bytecode --python $(BIN)/python,$(BIN)/python -m pip install --quiet)
EXPORT := uv export --quiet --no-hashes --no-header --no-annotate --no-emit-project

.PHONY: demo test prepare-kernels prepare-outside test-bounds test-install lint lint-deploy pins

demo: .venv/runtime
	@echo "Loading the kernels; the first run compiles them"
	@$(BIN)/python -m breakoutd.runtime.kernels
	$(BIN)/breakoutd serve --demo

# More processes than cores, since the slow tests spend much of their time waiting on timeouts.
test: prepare-kernels prepare-outside
	$(BIN)/python -m pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

prepare-kernels prepare-outside: prepare-%: .venv/dev
	@$(BIN)/python -m tests.prepare $*

# Kernels do not check their indexes. Numba's cache cannot tell those that do, so these get a cache of their own.
test-bounds: .venv/dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$(CURDIR)/.cache/bounds" $(BIN)/python -m pytest tests/edm tests/breakoutd/pipeline $(ARGS)

test-install:
	.ci/install

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

lint-deploy: .venv/deploy
	$(BIN)/hadolint Dockerfile
	$(BIN)/docker-compose config --quiet
	$(BIN)/kubernetes-validate --strict deploy/kubernetes/*.yaml
	promtool check rules deploy/prometheus/alerts.yml
	promtool check config --syntax-only deploy/compose/prometheus.yml

pins:
	$(EXPORT) --no-dev --output-file requirements.txt
	$(EXPORT) --only-dev --output-file requirements-dev.txt
	$(EXPORT) --only-group deploy --output-file requirements-deploy.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "breakoutd needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing breakoutd into .venv"
	@$(INSTALL) --requirement requirements.txt --editable .
	@touch $@

.venv/dev .venv/deploy: .venv/%: requirements-%.txt .venv/runtime
	@echo "Installing $< into .venv"
	@$(INSTALL) --requirement $<
	@touch $@
