PYTHON ?= python3
BIN := .venv/bin
# .venv holds freshcache and its dependencies once RUNNABLE exists, and the test tools too once READY does.
RUNNABLE := .venv/.runnable
READY := .venv/.installed

.PHONY: install demo test slow fuzz lowest lint format conformance sites sites-nextjs papers bench docs

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $(RUNNABLE) $@

# Without bytecode: the demo imports a small part of what NumPy and SciPy bring.
$(RUNNABLE): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable .
	touch $@

demo: $(RUNNABLE)
	$(BIN)/freshcache demo

test: $(READY)
	$(BIN)/pytest -q -n 2 -m 'not slow'

slow: $(READY)
	$(BIN)/pytest -q -n 2 -m slow

FUZZ_SEED ?= $(shell date +%s)
# For all of FUZZ_TESTS together, in equal parts.
FUZZ_SECONDS ?= 180
FUZZ_TESTS ?= tests/fuzz

fuzz: $(READY)
	FUZZ_SEED=$(FUZZ_SEED) FUZZ_SECONDS=$(FUZZ_SECONDS) $(BIN)/pytest -q --timeout 0 $(FUZZ_TESTS)

LOWEST := build/lowest

# The product's dependencies at their floors, from wheels alone; then the test tools around them.
$(LOWEST)/.installed: pyproject.toml | $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--extra plots pyproject.toml > $(LOWEST)/floors.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/floors.txt --editable '.[dev]' pip
	touch $@

lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -q -n 2 -m 'not slow'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict freshcache proxy policies estimators

format: $(READY)
	$(BIN)/ruff format --quiet .
	$(BIN)/ruff check --quiet --fix .

SUITE := build/conformance/node_modules/http-cache-tests

$(SUITE):
	npm install --silent --prefix build/conformance --no-save --no-audit --ignore-scripts http-cache-tests@0.4.5

conformance: $(READY) $(SUITE)
	$(BIN)/python tests/conformance/run.py $(SUITE)
	$(BIN)/python tests/conformance/run.py $(SUITE) --disk

SITES := $(BIN)/pytest -q --timeout 300 tests/sites/test_*.py
SITE_TOOLS := nginx chromium chromedriver:chromium-driver :libfaketime
NEXT := build/nextjs/node_modules/next

sites: $(READY)
	.ci/packages $(SITE_TOOLS) :wordpress :wordpress-theme-twentytwentythree :mariadb-server :mediawiki \
		:php :php-cli :php-fpm :php-mysql :php-sqlite3 :php-xml
	$(SITES) -k 'not nextjs'

$(NEXT):
	.ci/packages npm
	npm install --silent --prefix build/nextjs --no-save --no-audit --ignore-scripts next@15.5.31 react@19.3.1 react-dom@19.3.1

sites-nextjs: $(READY) $(NEXT)
	.ci/packages $(SITE_TOOLS)
	$(SITES) -k nextjs

papers: $(READY)
	$(BIN)/python benchmarks/papers.py

bench: $(READY)
	.ci/packages nginx varnishd:varnish wrk
	$(BIN)/python benchmarks/throughput.py

docs: $(READY)
	$(BIN)/python tests/project/references.py
