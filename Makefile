# Each target installs what it needs into .venv, at the versions in constraints.txt.

VENV ?= .venv
PYTHON ?= $(shell for python in python3.11 python3 python3.12 python3.13; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile \
	--constraint constraints.txt --editable
# pip would compile on one core, and the libraries' own tests too. Some ship files that cannot compile.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' $(VENV)/lib || true
AIRFLOW := $(VENV)/airflow
DIST ?= dist
COMMANDS ?= reserve
# For `make environment`, such as neural.
EXTRAS ?=
BROWSERS := chromium chromium-browser google-chrome

.PHONY: demo test test-accuracy test-cluster test-airflow test-browser test-neural lint \
	check-install zip environment java browser clean

demo: java
	$(BIN)/claimwatch demo

test: $(VENV)/dev.installed java
	$(BIN)/pytest $(ARGS)

test-accuracy: $(VENV)/dev.installed java
	$(BIN)/pytest tests/accuracy $(ARGS)

test-cluster: $(VENV)/dev.installed $(VENV)/connect.installed java
	CLAIMWATCH_COMMANDS='$(COMMANDS)' $(BIN)/pytest tests/cluster $(ARGS)

test-airflow: $(VENV)/dev.installed $(AIRFLOW)/installed java
	CLAIMWATCH_AIRFLOW=$(abspath $(AIRFLOW))/bin/airflow $(BIN)/pytest tests/airflow $(ARGS)

test-browser: $(VENV)/dev.installed $(VENV)/browser.installed java browser
	$(BIN)/pytest tests/browser $(ARGS)

test-neural: $(VENV)/dev.installed $(VENV)/neural.installed java
	$(BIN)/pytest tests/neural $(ARGS)

lint: $(VENV)/dev.installed $(VENV)/neural.installed
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/dev.installed $(VENV)/java.installed
	$(BIN)/python .ci/check_install.py

# For spark-submit --py-files, which takes a wheel only under this name.
zip: $(VENV)/base.installed
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir $(DIST)/wheel .
	mv $(DIST)/wheel/claimwatch-*.whl $(DIST)/claimwatch.zip
	rmdir $(DIST)/wheel

# For spark-submit --archives: claimwatch's libraries. The cluster has its own PySpark.
environment:
	$(PYTHON) -m venv --clear $(DIST)/environment
	$(DIST)/environment/bin/python -m pip install --quiet --constraint constraints.txt '.$(EXTRAS:%=[%])'
	$(DIST)/environment/bin/python -m pip uninstall --quiet --yes claimwatch pyspark py4j
	tar -czf $(DIST)/environment.tar.gz -C $(DIST)/environment .

browser:
	@for name in $(BROWSERS); do command -v $$name >/dev/null && exit; done; \
		test "$$(id -u)" = 0 && command -v apt-get >/dev/null \
		|| { echo "The browser tests need one of these on PATH: $(BROWSERS)." >&2; exit 1; }; \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq chromium >/dev/null

java: $(VENV)/base.installed
	@$(BIN)/python -c 'from claimwatch.runtime.java import java_home; java_home()' 2>/dev/null \
		|| $(MAKE) --no-print-directory --always-make --old-file=$< $(VENV)/java.installed

clean:
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(VENV)/base.installed: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "claimwatch needs Python 3.11 or later: set PYTHON." >&2; exit 1; }
	@echo "Installing into $(VENV). The first time takes a few minutes."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

$(patsubst %,$(VENV)/%.installed,dev java connect browser neural): $(VENV)/%.installed: $(VENV)/base.installed
	$(INSTALL) '.[$*]'
	@$(COMPILE)
	@touch $@

$(AIRFLOW)/installed: tests/airflow/requirements.txt | $(VENV)/base.installed
	$(BIN)/python -m venv --clear --without-pip $(AIRFLOW)
	$(BIN)/python -m pip --python $(AIRFLOW)/bin/python install --quiet --disable-pip-version-check \
		--no-compile --no-deps --requirement $<
	@touch $@
