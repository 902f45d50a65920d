PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-exhaustive test-system test-torch test-versions lint docs reference bench clean

demo: .venv/.demo  ## 50 agent processes fit the diabetes data
	@echo "Starting 50 agent processes, which fit one regression to the diabetes data."
	$(BIN)/decagent run examples/diabetes.toml

test: .venv/.test  ## everything but the long groups below
	@$(BIN)/python -m compileall -q agent coordinator_bootstrap decagent topologies
	$(BIN)/pytest -n 4 --dist worksteal -m "not (slow or exhaustive or system)"

test-slow: .venv/.test  ## the papers' claims, long fits and 300 fault schedules
	$(BIN)/pytest -n 4 --dist worksteal -m "slow and not exhaustive"

test-exhaustive: .venv/.test  ## every method on every graph and the like, of which CI runs a sample
	$(BIN)/pytest -n 2 --dist worksteal -m exhaustive

test-system: .venv/.test  ## those that need Docker, root or a browser; each skips without
	$(BIN)/pytest -n 3 --dist loadfile -m "system and not exhaustive" -k "not fifty_containers"
	$(BIN)/pytest -m system -k fifty_containers  # by itself, since it takes every core

test-torch:  ## those that need PyTorch, in an environment of their own; needs micromamba
	.ci/install-torch
	.venv-torch/bin/python -m pytest -n 2 --dist worksteal tests/decagent/torch

test-versions:  ## a small run on the lowest declared versions and on the newest; needs micromamba
	.ci/versions

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs  ## builds the manual into site/; a broken link is an error
	$(BIN)/mkdocs build --strict

reference: .venv/.docs  ## rewrites the generated pages in docs/reference
	$(BIN)/python -m tools.reference

bench: .venv/.bench  ## every benchmark; wants an otherwise idle machine
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv .venv-torch site

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "decagent needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Creating a virtual environment in .venv."
	$(PYTHON) -m venv .venv

.venv/.demo: EXTRAS := sklearn
.venv/.test: EXTRAS := test
.venv/.lint: EXTRAS := test,lint
.venv/.docs: EXTRAS := docs
.venv/.bench: EXTRAS := bench
.venv/.demo .venv/.test .venv/.lint .venv/.docs .venv/.bench: pyproject.toml | $(BIN)/pip
	@echo "Installing decagent[$(EXTRAS)] into .venv. This is done once, and can take a few minutes."
	$(BIN)/pip install --disable-pip-version-check --editable '.[$(EXTRAS)]'
	@touch $@
