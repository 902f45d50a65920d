PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-system lint bench clean

demo: .venv/.demo  ## 50 agent processes fit the diabetes data
	$(BIN)/decagent run examples/diabetes.toml

test: .venv/.test  ## everything but the long tests that need Docker, root or a browser
	$(BIN)/pytest -n 4 --dist worksteal -m "not system"

test-system: .venv/.test  ## those long tests; each skips where its need is missing
	$(BIN)/pytest -m system

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench  ## every benchmark; wants an otherwise idle machine
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "decagent needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.demo: EXTRAS := sklearn
.venv/.test: EXTRAS := test
.venv/.lint: EXTRAS := test,lint
.venv/.bench: EXTRAS := bench
.venv/.demo .venv/.test .venv/.lint .venv/.bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRAS)]'
	@touch $@
