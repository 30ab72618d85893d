PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
# Many tests wait for a database or a process, so three workers suit even two cores.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist worksteal
# These drive the product from outside: its processes, its commands, a browser, and generated requests.
DEPLOYMENT_TESTS := tests/deployment tests/cli tests/dashboard tests/test_manual.py tests/api/test_generated_requests.py \
	tests/api/test_clock.py tests/compatibility/test_stored.py tests/learning/test_erasure.py tests/reports/test_books.py \
	tests/quotes/test_held_prices.py tests/db/test_stalls.py tests/webhooks

.PHONY: install demo test test-long test-deployment test-versions lint bench-profit bench-seasons bench-live bench-paper bench-speed drills loadtest

install: .venv/has-service

demo: .venv/has-service
	@$(BIN)/bundlewise demo

test: .venv/has-dev
	$(PYTEST) $(addprefix --ignore=,$(DEPLOYMENT_TESTS))

test-long: .venv/has-dev
	$(BIN)/python -m tests.combined $(ARGS)

test-deployment: .venv/has-dev node_modules/.package-lock.json
	$(PYTEST) $(DEPLOYMENT_TESTS)

test-versions: .venv/has-dev
	.ci/versions $(BIN)/uv

lint: .venv/has-dev node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npx eslint
	npx prettier --check 'app/**/*.{js,ts}' 'examples/**/*.{js,ts}' '!**/static/vendor/**'
	npm run --silent vendor -- --check
	npx openapi-typescript tests/compatibility/openapi.json --output node_modules/.cache/api.d.ts
	npx tsc --project app/bundlewise/dashboard

# ARGS passes options on, for example: make bench-profit ARGS=--help
bench-profit bench-seasons bench-live bench-paper bench-speed: bench-%: .venv/has-bench
	$(BIN)/python -m loadtest.bench_$* $(ARGS)

drills: .venv/has-bench
	$(BIN)/python -m loadtest.drills $(ARGS)

loadtest: .venv/has-bench
	$(BIN)/python -m loadtest.traffic $(ARGS)

node_modules/.package-lock.json: package.json package-lock.json
	npm ci --no-audit --no-fund

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Bundlewise needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-service: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
